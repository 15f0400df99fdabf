/* confine WAY COMMAND...: runs the command under a seccomp filter like those of odd machines. */
#define _GNU_SOURCE
#include <errno.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <signal.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#define DENY (SECCOMP_RET_ERRNO | EPERM)
#define GET_SYSCALL_INFO 0x420e

static const struct way {
    const char *name;
    unsigned action, calls[4];
    unsigned first_argument; /* If this is not zero, a call with another passes. */
} ways[] = {
    {"container", DENY, {SYS_pidfd_getfd, SYS_process_vm_readv, SYS_kcmp, SYS_close_range}},
    {"no-seccomp", DENY, {SYS_seccomp, -1, -1, -1}},
    {"no-ptrace", DENY, {SYS_ptrace, -1, -1, -1}},
    {"old-ptrace", DENY, {SYS_ptrace, -1, -1, -1}, GET_SYSCALL_INFO},
    {"listener-taken", SECCOMP_RET_USER_NOTIF, {SYS_bind, -1, -1, -1}},
    {"opens-taken", SECCOMP_RET_USER_NOTIF, {SYS_openat, -1, -1, -1}},
};

static int install(const struct way *way) {
    struct sock_filter code[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, 0),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, way->calls[0], 4, 0),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, way->calls[1], 3, 0),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, way->calls[2], 2, 0),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, way->calls[3], 1, 0),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, 16),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, way->first_argument, 0, way->first_argument != 0),
        BPF_STMT(BPF_RET | BPF_K, way->action),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };
    struct sock_fprog program = {sizeof code / sizeof *code, code};
    int flags = way->action == DENY ? 0 : SECCOMP_FILTER_FLAG_NEW_LISTENER;
    prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0);
    return syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, flags, &program);
}

static void let_all_calls_go_on(int listener) {
    for (;;) {
        struct seccomp_notif call = {0};
        if (ioctl(listener, SECCOMP_IOCTL_NOTIF_RECV, &call) == 0) {
            struct seccomp_notif_resp answer = {call.id, 0, 0, SECCOMP_USER_NOTIF_FLAG_CONTINUE};
            ioctl(listener, SECCOMP_IOCTL_NOTIF_SEND, &answer);
        }
    }
}

int main(int argc, char **argv) {
    const struct way *way = ways;
    while (strcmp(way->name, argv[1]) != 0)
        way++;
    int listener = install(way);
    if (listener < 0)
        return 125;
    if (way->action != DENY && fork() == 0) {
        prctl(PR_SET_PDEATHSIG, SIGKILL);
        let_all_calls_go_on(listener);
    }
    execvp(argv[2], argv + 2);
    return 127;
}
