# With TZ=: the C library formats a time without opening any file.
export TZ=:
echo 'const char *made = __TIMESTAMP__;' >a.c
for seconds in 1000000000 1100000000; do
    touch -d @$seconds a.c
    gcc -c a.c
    sum a.o
done
