set choice = ()
if (-e $(PRM)/date) set choice = ($choice:q "-d`tail -1 $(PRM)/date`")
if (-e $(PRM)/rev) set choice = ($choice:q "-r`tail -1 $(PRM)/rev`")
if (-e $(PRM)/state) set choice = ($choice:q "-s`tail -1 $(PRM)/state`")
if (-e $(PRM)/who) set choice = ($choice:q "-w`tail -1 $(PRM)/who`")

# RCS knows its files by their suffix.
cp $(<1) file,v
(co -q -p $choice:q file,v >! $(>1)) >&! $(WARNING)
if ($status != 0) mv $(WARNING) $(ERROR)
echo 0 >! $(OK)
