# Builds `control`, which answers the lines of `gridmimic control`.
# For this processor alone, with all of its vector instructions: make -B TUNE=-march=native
# Firmware needs gridmimic.h and every folder but program/, and no Makefile of ours.

# Without errno, square roots are single instructions.
CFLAGS = -std=c99 -O3 -fno-math-errno -Wall -Wextra -pedantic

control: gridmimic.h */*.h */*.c
	$(CC) $(CFLAGS) $(TUNE) $(LDFLAGS) -o $@ */*.c -lm

clean:
	rm -f control

.PHONY: clean
