# A program that uses a descriptor of the caller's by any call, and not through a standard stream, really runs.
launcher=$(command -v acd)
put use.c <<'C'
#define _GNU_SOURCE
#include <fcntl.h>
#include <sys/mman.h>
#include <sys/sendfile.h>
#include <unistd.h>
int main(int count, char **words) {
    char byte;
    switch (words[1][0]) {
    case 'w': return write(5, "w", 1) < 0;
    case 'p': return pwrite(5, "p", 1, 2) < 0;
    case 'd': return write(dup(5), "d", 1) < 0;
    case 'f': return write(fcntl(5, F_DUPFD, 20), "f", 1) < 0;
    case 's': return sendfile(5, open("use.c", O_RDONLY), 0, 1) < 0;
    case 't': return ftruncate(5, 1);
    case 'm': return !(*(char *)mmap(0, 1, PROT_WRITE, MAP_SHARED, 5, 0) = 'm');
    case 'l': return lseek(5, 3, SEEK_SET) < 0;
    case 'r': return read(5, &byte, 1) < 0;
    }
}
C
gcc use.c -o use
for way in w p d f s t m l r; do
    for round in 1 2; do
        echo ..... >file
        { $launcher ./use $way; printf + >&5; } 5<>file
        echo "$way $(cat file)"
    done
done
