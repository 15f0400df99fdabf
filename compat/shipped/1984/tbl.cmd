(tbl < $(txtt) >! $(tbl)) >&! $(WARNING)
if ($status != 0) mv $(WARNING) $(ERROR)
echo 0 >! $(OK)
