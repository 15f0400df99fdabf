# With DEPENDENCIES_OUTPUT, each source of a call adds its rule in turn, however long it takes.
printf '#include <string>\n' >slow.cpp; echo 'int a;' >a.c; echo 'int b;' >b.c
DEPENDENCIES_OUTPUT=rules gcc -c slow.cpp a.c b.c
cat rules
