sed -n 's/^\.so  *//p' $(txt) >! $(so_ref)
echo 0 >! $(OK)
