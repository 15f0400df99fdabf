# In its other driver modes clang takes flags from variables that it otherwise ignores.
echo 'int n = N;' >a.c
for n in 1 2; do
    CL=-DN=$n clang --driver-mode=cl /E a.c | tail -1
    _CL_=-DN=$n clang --driver-mode=cl /c a.c /Brepro && sum a.obj
done
