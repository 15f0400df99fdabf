/* instructions FILE PROGRAM [ARGUMENT...]: writes to FILE how many instructions the program ran.
 *
 * It steps through the first thread, outside the kernel. Virtual machines have no counters, and
 * valgrind changes the environment, and with it the key of a compile. */
#include <signal.h>
#include <stdio.h>
#include <sys/ptrace.h>
#include <sys/wait.h>
#include <unistd.h>

int main(int count, char **words) {
    if (count < 3)
        return 2;
    pid_t child = fork();
    if (child == 0) {
        if (ptrace(PTRACE_TRACEME, 0, 0, 0) == 0)
            execvp(words[2], words + 2);
        perror(words[2]);
        _exit(127);
    }
    unsigned long steps = 0;
    void *last = NULL;
    int status = 0;
    while (waitpid(child, &status, 0) == child && WIFSTOPPED(status)) {
        siginfo_t stop;
        ptrace(PTRACE_GETSIGINFO, child, 0, &stop);
        /* A string instruction stops once for each repeat. */
        steps += stop.si_addr != last;
        last = stop.si_addr;
        ptrace(PTRACE_SINGLESTEP, child, 0, (long)(stop.si_signo == SIGTRAP ? 0 : stop.si_signo));
    }
    FILE *file = fopen(words[1], "w");
    if (!file || fprintf(file, "%lu\n", steps) < 0 || fclose(file) != 0 || !WIFEXITED(status))
        return 1;
    return WEXITSTATUS(status);
}
