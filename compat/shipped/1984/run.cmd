# The program runs among links to its +input files. What else it leaves there is its output.
cd $(output)
if (-e $(PRM.DIR)/input) find $(PRM.DIR)/input -mindepth 1 -exec ln -s '{}' . ';'
if (-e $(PRM)/input) xargs -r -a $(PRM)/input ln -s -t .

set noglob args = () stdin = /dev/null
if (-e $(PRM)/args) set args = (`cat $(PRM)/args`)
if (-e $(PRM)/stdin) set stdin = "`tail -1 $(PRM)/stdin`"

($(exe) $args:q < $stdin:q >! $(stdout)) >&! $(WARNING)
set code = $status
if ($code != 0) then
    mv $(WARNING) $(ERROR)
    echo the program ended with status $code >>! $(ERROR)
endif

find . -maxdepth 1 -type l -delete
echo 0 >! $(OK)
