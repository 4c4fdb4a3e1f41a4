# Builds `control`, which answers the lines of `gridmimic control`.
# For this processor alone, with all of its vector instructions: make -B TUNE=-march=native
# Firmware needs gridmimic.h and every folder but program/, and no Makefile of ours.

# Without errno, square roots are single instructions. Without traps, loops that choose between
# numbers become vector instructions. Neither changes a result.
CFLAGS = -std=c99 -O3 -fno-math-errno -fno-trapping-math -Wall -Wextra -pedantic

control: gridmimic.h */*.h */*.c
	$(CC) $(CFLAGS) $(TUNE) $(LDFLAGS) -o $@ */*.c -lm

clean:
	rm -f control

.PHONY: clean
