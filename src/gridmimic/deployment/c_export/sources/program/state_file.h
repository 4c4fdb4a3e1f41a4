/* A file that always holds a whole state, whenever its writer is killed. It needs POSIX.
 *
 * Replacing a file takes the disk's time, and an answer cannot wait for that. So after a header
 * this one has two places, which are overwritten in turn. Each has a serial number and a checksum,
 * and the reader takes the newest that is intact. */
#ifndef STATE_FILE_H
#define STATE_FILE_H

#include "messages.h"

typedef struct {
    const char *path;
    int descriptor;
    uint64_t serial;
    bool was_empty;
} state_file;

/* Lock the file until the program ends. Read `state` from it or, if it is new, write that to it.
 * A file that cannot be used is left as it is, and `fault` says why. */
bool open_state(state_file *file, const char *path, gridmimic_state *state, message *fault);

/* If it fails, errno says why. */
bool save_state(state_file *file, const gridmimic_state *state);

#endif
