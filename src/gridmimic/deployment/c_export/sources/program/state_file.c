#define _XOPEN_SOURCE 700

#include "state_file.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#define FORMAT "gridmimic C control state, version "

enum { HEADER_BYTES = 256, LONGEST_PATH = 4096 };

typedef struct {
    uint64_t checksum, serial;
    gridmimic_state state;
} place;

static place buffer;
static char target[LONGEST_PATH]; /* the file itself, behind any links */

/* The state is stored as it lies in memory, so all that decides its layout must match. Only
 * the size of a place may differ, by what comes at its end. */
static void describe(char header[HEADER_BYTES], size_t place_bytes) {
    const uint16_t one = 1;
    memset(header, 0, HEADER_BYTES);
    snprintf(header, HEADER_BYTES,
             FORMAT "%d: steps of %ld s, %d generators, %lu bytes, %s-endian\n",
             GRIDMIMIC_STATE_VERSION, (long)GRIDMIMIC_STEP_SECONDS, GRIDMIMIC_N_GENERATORS,
             (unsigned long)place_bytes, *(const char *)&one ? "little" : "big");
}

/* FNV-1a. */
static uint64_t hashed(uint64_t hash, const unsigned char *bytes, size_t n) {
    for (size_t i = 0; i < n; i++) hash = (hash ^ bytes[i]) * UINT64_C(0x100000001b3);
    return hash;
}

/* Of all that follows the checksum in the buffer's first `n` bytes. */
static uint64_t checksum_of(size_t n) {
    const unsigned char *bytes = (const unsigned char *)&buffer + sizeof buffer.checksum;
    return hashed(UINT64_C(0xcbf29ce484222325), bytes, n - sizeof buffer.checksum);
}

static off_t offset_of(uint64_t serial, size_t place_bytes) {
    return HEADER_BYTES + (off_t)(serial % 2 * place_bytes);
}

static bool write_at(int descriptor, const void *bytes, size_t n, off_t offset) {
    for (size_t done = 0; done < n;) {
        ssize_t more =
            pwrite(descriptor, (const char *)bytes + done, n - done, offset + (off_t)done);
        if (more < 0) return false;
        done += (size_t)more;
    }
    return true;
}

bool save_state(state_file *file, const gridmimic_state *state) {
    buffer.serial = file->serial + 1;
    memcpy(&buffer.state, state, sizeof *state);
    buffer.checksum = checksum_of(sizeof buffer);
    off_t offset = offset_of(buffer.serial, sizeof buffer);
    if (!write_at(file->descriptor, &buffer, sizeof buffer, offset)) return false;
    file->serial++;
    return true;
}

static bool fail(message *fault, const char *path) {
    add_note(fault, "cannot use %s: %s", path, strerror(errno));
    return false;
}

static bool lock(int descriptor, const char *path, message *fault) {
    struct flock whole = {.l_type = F_WRLCK, .l_whence = SEEK_SET};
    if (descriptor < 0) return fail(fault, path);
    if (fcntl(descriptor, F_SETLK, &whole) == 0) return true;
    if (errno != EACCES && errno != EAGAIN) return fail(fault, path);
    add_note(fault, "another controller is using the state in %s", path);
    return false;
}

/* Follow a link to its file, even if that does not exist yet, so that both have the same lock. */
static bool resolve(const char *path, message *fault) {
    char link[LONGEST_PATH];
    snprintf(target, sizeof target, "%s", path);
    for (int n_links = 0; n_links < 40; n_links++) {
        ssize_t length = readlink(target, link, sizeof link - 1);
        if (length < 0) return true;
        link[length] = 0;
        char *slash = strrchr(target, '/'), *name = slash && link[0] != '/' ? slash + 1 : target;
        if ((size_t)(name - target + length) >= sizeof target) break;
        strcpy(name, link);
    }
    errno = ELOOP;
    return fail(fault, path);
}

/* With both places from the start, so that a disk that fills up later does not stop it. */
static bool create(state_file *file, const gridmimic_state *state, message *fault) {
    char header[HEADER_BYTES], name[LONGEST_PATH + 32];
    describe(header, sizeof buffer);
    snprintf(name, sizeof name, "%s.%ld.partial", target, (long)getpid());
    file->descriptor = open(name, O_RDWR | O_CREAT | O_TRUNC, 0666);
    if (file->descriptor < 0) return fail(fault, file->path);
    if (write_at(file->descriptor, header, sizeof header, 0) && save_state(file, state) &&
        save_state(file, state) && fsync(file->descriptor) == 0 && rename(name, target) == 0)
        return lock(file->descriptor, file->path, fault);
    fail(fault, file->path);
    unlink(name);
    return false;
}

static bool check_header(const state_file *file, size_t *place_bytes, message *fault) {
    char own[HEADER_BYTES], found[HEADER_BYTES + 1] = "";
    if (pread(file->descriptor, found, HEADER_BYTES, 0) < 0) return fail(fault, file->path);
    const char *size = strstr(found, "generators, ");
    *place_bytes = size ? strtoul(size + strlen("generators, "), NULL, 10) : 0;
    describe(own, *place_bytes);
    bool is_whole = *place_bytes >= offsetof(place, state.net_load_kw) + sizeof(double);
    if (is_whole && memcmp(found, own, HEADER_BYTES) == 0) return true;
    describe(own, sizeof buffer);
    size_t start = strlen(FORMAT);
    if (strncmp(found, FORMAT, start) != 0)
        add_note(fault, "%s is not the state of a controller in C; name a new file", file->path);
    else
        add_note(fault,
                 "the state in %s is of version %.*s, but this controller needs version %.*s",
                 file->path, (int)strcspn(found + start, "\n"), found + start,
                 (int)strcspn(own + start, "\n"), own + start);
    return false;
}

/* Into the buffer, as far as that goes. Returns whether the place is intact. */
static bool read_place(int descriptor, off_t offset, size_t place_bytes) {
    size_t n = place_bytes < sizeof buffer ? place_bytes : sizeof buffer;
    memset(&buffer, 0, sizeof buffer);
    if (pread(descriptor, &buffer, n, offset) != (ssize_t)n) return false;
    uint64_t checksum = checksum_of(n);
    for (unsigned char byte; n < place_bytes; n++) {
        if (pread(descriptor, &byte, 1, offset + (off_t)n) != 1) return false;
        checksum = hashed(checksum, &byte, 1);
    }
    return buffer.checksum == checksum;
}

static bool restore(state_file *file, size_t place_bytes, gridmimic_state *state, message *fault) {
    for (uint64_t i = 0; i < 2; i++) {
        bool is_intact = read_place(file->descriptor, offset_of(i, place_bytes), place_bytes);
        if (is_intact && buffer.serial > file->serial) {
            file->serial = buffer.serial;
            *state = buffer.state;
        }
    }
    if (file->serial == 0)
        add_note(fault, "the state in %s is damaged; delete it to start afresh", file->path);
    return file->serial > 0;
}

bool open_state(state_file *file, const char *path, gridmimic_state *state, message *fault) {
    *file = (state_file){path, -1, 0, false};
    struct stat status;
    if (stat(path, &status) != 0) {
        if (errno != ENOENT) return fail(fault, path);
    } else if (!S_ISREG(status.st_mode)) {
        add_note(fault, "the state %s must be a plain file", path);
        return false;
    }
    signal(SIGXFSZ, SIG_IGN); /* a file that may not grow is then an error like any other */
    char name[LONGEST_PATH + 32];
    if (!resolve(path, fault)) return false;
    snprintf(name, sizeof name, "%s.lock", target);
    if (!lock(open(name, O_WRONLY | O_CREAT, 0666), path, fault)) return false;
    /* Look again: another controller may have made it in between. */
    bool exists = stat(path, &status) == 0;
    file->was_empty = exists && status.st_size == 0;
    if (!exists || file->was_empty) return create(file, state, fault);
    file->descriptor = open(path, O_RDWR);
    if (!lock(file->descriptor, path, fault)) return false; /* a hard link has its own lock file */
    size_t place_bytes = 0;
    if (!check_header(file, &place_bytes, fault) || !restore(file, place_bytes, state, fault))
        return false;
    if (place_bytes == sizeof buffer) /* better to fail now than at each step */
        return (save_state(file, state) && save_state(file, state)) || fail(fault, path);
    close(file->descriptor); /* it was of another release or tariff */
    return create(file, state, fault);
}
