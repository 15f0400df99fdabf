xargs ar qcsD $(lib) < $(membersU) >&! $(ERROR)
echo 0 >! $(OK)
