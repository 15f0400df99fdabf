/* Makes the system calls that the observer's tests expect. The argument names a scene. */
#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>
#include <sys/inotify.h>
#include <sys/mman.h>
#include <sys/ptrace.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/time.h>
#include <sys/un.h>
#include <sys/wait.h>
#include <unistd.h>

enum { OPENAT2 = 437, IO_URING_SETUP = 425, RESOLVE_IN_ROOT = 0x10, X32 = 0x40000000 };

static void open_how(const char *path, uint64_t flags, uint64_t resolve) {
    uint64_t how[] = {flags, 0, resolve};
    syscall(OPENAT2, AT_FDCWD, path, how, sizeof how);
}

static void connect_to(const char *path) {
    struct sockaddr_un address = {AF_UNIX};
    strcpy(address.sun_path, path);
    connect(socket(AF_UNIX, SOCK_STREAM, 0), (struct sockaddr *)&address, sizeof address);
}

static void in_thread(void *(*body)(void *)) {
    pthread_t thread;
    pthread_create(&thread, NULL, body, NULL);
    pthread_join(thread, NULL);
}

static void *open_one(void *unused) {
    open("from-a-thread", O_RDONLY);
    return unused;
}

static void *end_process(void *unused) { _exit(5); }

/* A copy of the text that ends just before an unmapped page. */
static char *at_edge(const char *text) {
    long page = sysconf(_SC_PAGESIZE);
    char *pages = mmap(NULL, 2 * page, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    munmap(pages + page, page);
    return strcpy(pages + page - strlen(text) - 1, text);
}

static void paths(char **argv) {
    struct stat status;
    struct statx extended;
    char name[4096];

    mkdir("d", 0777);
    int written = open("d/f", O_WRONLY | O_CREAT | O_EXCL, 0666);
    fchmod(written, 0644);
    fstat(written, &status);
    int directory = open("d", O_RDONLY | O_DIRECTORY);
    openat(directory, "f", O_RDONLY);
    fstatat(directory, "f", &status, AT_SYMLINK_NOFOLLOW);
    statx(AT_FDCWD, "d/f", 0, STATX_ALL, &extended);
    access(at_edge("absent"), F_OK);
    open("d/f", O_PATH);
    syscall(SYS_openat, AT_FDCWD, NULL, O_RDONLY);
    open("", O_RDONLY);
    openat(999, "f", O_RDONLY);
    open("log", O_WRONLY | O_CREAT | O_APPEND, 0666);
    truncate("log", 0);
    open("log", O_RDWR);
    open_how("d/f", O_RDONLY | O_NOFOLLOW, 0);
    symlink("d/f", "s");
    readlink("s", name, sizeof name);
    linkat(AT_FDCWD, "s", AT_FDCWD, "h", AT_SYMLINK_FOLLOW);
    rename("h", "r");
    renameat2(AT_FDCWD, "r", AT_FDCWD, "log", RENAME_NOREPLACE);
    chmod("r", 0600);
    int only_read = open("log", O_RDONLY);
    fchmod(only_read, 0600);
    futimens(only_read, NULL);
    unlink("r");
    open("d", O_TMPFILE | O_WRONLY, 0600);
    connect_to("no-socket");
    in_thread(open_one);
    chdir("d");
    open("f", O_RDONLY);
    chdir("..");
    open("log", O_RDONLY);
    getcwd(name, sizeof name);
    syscall(SYS_execveat, directory, "f", argv, environ, 0);
}

static int call_32_bit(void) {
#ifdef __x86_64__
    int getpid_32 = 20;
    __asm__ volatile("int $0x80" : "+a"(getpid_32) : : "r8", "r9", "r10", "r11");
    return 0;
#else
    return 1;
#endif
}

/* How many processors it may use, once the observer has had time to notice a pause. */
static int processors_at_rest(void) {
    cpu_set_t allowed;
    int waits = 0;
    do {
        usleep(20000);
        sched_getaffinity(0, sizeof allowed, &allowed);
    } while (CPU_COUNT(&allowed) == 1 && ++waits < 100);
    return CPU_COUNT(&allowed);
}

static void do_nothing(int signal) {}

/* SIGALRM at short intervals, with a handler that does not restart calls. */
static void start_alarms(int microseconds) {
    struct itimerval timer = {{0, microseconds}, {0, microseconds}};
    sigaction(SIGALRM, &(struct sigaction){.sa_handler = do_nothing}, NULL);
    setitimer(ITIMER_REAL, &timer, NULL);
}

/* An emulator needs longer, or it would do nothing but deliver signals. */
#ifndef ALARM_MICROSECONDS
#define ALARM_MICROSECONDS 500
#endif

static int calls_failed_by_signals(void) {
    int failed = 0;
    start_alarms(ALARM_MICROSECONDS);
    for (int round = 0; round < 2000; round++)
        failed |= access("/", F_OK) || close(open("/", O_RDONLY)) || write(1, "", 0);
    return failed;
}

static int waits_are_interrupted(void) {
    int ends[2];
    char byte;
    pipe(ends), dup2(ends[0], 0), mkfifo("fifo", 0600);
    start_alarms(20000);
    return read(0, &byte, 1) == -1 && errno == EINTR && open("fifo", O_RDONLY) == -1 && errno == EINTR;
}

/* As gdb starts a program, and as LeakSanitizer attaches to one. */
static int can_trace(void) {
    int status;
    pid_t asking = fork();
    if (asking == 0) _exit(ptrace(PTRACE_TRACEME, 0, 0, 0) != 0);
    waitpid(asking, &status, 0);
    pid_t waiting = fork();
    while (waiting == 0) pause();
    int is_attached = ptrace(PTRACE_ATTACH, waiting, 0, 0) == 0;
    kill(waiting, SIGKILL);
    while (wait(NULL) > 0) {}
    return status == 0 && is_attached;
}

int main(int argc, char **argv) {
#define SCENE(name) if (strcmp(argv[1], name) == 0)
    SCENE("paths") paths(argv);
    SCENE("thread-exits") in_thread(end_process);
    SCENE("exchange") renameat2(AT_FDCWD, "a", AT_FDCWD, "b", RENAME_EXCHANGE);
    SCENE("in-root") open_how("/a", O_RDONLY, RESOLVE_IN_ROOT);
    SCENE("name-tmpfile") linkat(open(".", O_TMPFILE | O_WRONLY, 0600), "", AT_FDCWD, "a", AT_EMPTY_PATH);
    SCENE("run-memory") syscall(SYS_execveat, memfd_create("a", 0), "", argv, environ, AT_EMPTY_PATH);
    SCENE("io_uring") syscall(IO_URING_SETUP, 0, NULL);
    SCENE("inotify") inotify_add_watch(inotify_init1(0), ".", IN_CREATE);
    SCENE("future") syscall(1000);
    SCENE("x32") syscall(X32 | SYS_getpid);
    SCENE("32-bit") return call_32_bit();
    SCENE("connect") creat("there", 0600), connect_to("there");
    SCENE("map-input") mmap(NULL, 1, PROT_READ, MAP_PRIVATE, 0, 0);
    SCENE("processors") return processors_at_rest();
    SCENE("signals") return calls_failed_by_signals();
    SCENE("waits") return !waits_are_interrupted();
    SCENE("debugger") return !can_trace();
    SCENE("copy-input") dup(0);
    return 0;
}
