/* Preloaded by test_faults.py. Fails chosen calls on files whose path holds "/faulty/", whether
   Python or SQLite makes them. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <stdio.h>
#include <string.h>

int fault_errno;     /* 0 turns it off */
int fault_at;        /* which call fails, from 1; for 0, all those named in fault_names */
int fault_calls;     /* how many were seen */
char fault_names[99];
char fault_last[99]; /* the name of the last that failed */

/* Not from unistd.h, whose declarations would clash with those below. */
long readlink(const char *, char *, size_t);

static int on_path(const char *name, const char *path) {
    if (!fault_errno || !strstr(path, "/faulty/")) return 0;
    if (fault_at ? ++fault_calls != fault_at : !strstr(fault_names, name)) return 0;
    strcpy(fault_last, name);
    errno = fault_errno;
    return 1;
}

static int on_descriptor(const char *name, int descriptor) {
    char link[40], path[4096] = {0};
    sprintf(link, "/proc/self/fd/%d", descriptor);
    return fault_errno && readlink(link, path, sizeof path - 1) > 0 && on_path(name, path);
}

/* Every argument of these calls travels in an integer register. */
#define WRAP(result, name, test, type)                                              \
    result wrap_##name(type, long, long, long, long) __asm__(#name);                \
    result wrap_##name(type a, long b, long c, long d, long e) {                    \
        result (*real)(type, long, long, long, long) = dlsym(RTLD_NEXT, #name);     \
        return test ? -1 : real(a, b, c, d, e);                                     \
    }
#define BY_PATH(name) WRAP(int, name, on_path(#name, a), const char *)
#define BY_DESCRIPTOR(result, name) WRAP(result, name, on_descriptor(#name, a), int)

BY_PATH(open) BY_PATH(open64) BY_PATH(mkdir) BY_PATH(chmod) BY_PATH(chown)
BY_PATH(link) BY_PATH(rename) BY_PATH(unlink)
WRAP(int, linkat, on_path("link", (char *)b), int)
BY_DESCRIPTOR(long, write) BY_DESCRIPTOR(long, pwrite) BY_DESCRIPTOR(long, pwrite64)
BY_DESCRIPTOR(int, fsync) BY_DESCRIPTOR(int, fdatasync) BY_DESCRIPTOR(int, ftruncate64)
BY_DESCRIPTOR(int, fchmod) BY_DESCRIPTOR(int, fchown) BY_DESCRIPTOR(int, flock)
