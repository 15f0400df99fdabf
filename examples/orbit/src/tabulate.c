/* Turns the lines of planets.txt into a C table. */
#include <stdio.h>

int main(void) {
    char name[32];
    double distance;
    puts("static const struct { const char *name; double distance; } planets[] = {");
    while (scanf("%31s %lf", name, &distance) == 2)
        printf("    {\"%s\", %g},\n", name, distance);
    puts("};");
    return 0;
}
