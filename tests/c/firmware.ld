/* The board has more memory than this. The firmware gets FLASH_BYTES and RAM_BYTES of it. */
MEMORY {
    flash (rx) : ORIGIN = 0x00000000, LENGTH = FLASH_BYTES
    ram (rw) : ORIGIN = 0x20000000, LENGTH = RAM_BYTES
}

ENTRY(reset)
stack_top = ORIGIN(ram) + LENGTH(ram);

SECTIONS {
    .text : { LONG(stack_top) KEEP(*(.vectors)) *(.text*) *(.rodata*) } > flash
    .ARM.exidx : { *(.ARM.exidx*) } > flash
    .data : ALIGN(8) { data_start = .; *(.data*) . = ALIGN(8); data_end = .; } > ram AT > flash
    .bss : { *(.bss*) . = ALIGN(4); bss_end = .; } > ram
    data_in_flash = LOADADDR(.data);
}
