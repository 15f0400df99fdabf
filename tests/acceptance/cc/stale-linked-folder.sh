# Debug information names the working folder as the shell entered it.
echo 'int n = 1;' | put real/a.c
ln -s real alias
ln -s real other
for cc in gcc clang; do
    for folder in real alias other alias real; do
        (cd $folder && $cc -g -c a.c && sum a.o)
    done
done
