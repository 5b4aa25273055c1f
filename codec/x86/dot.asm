; The matrix loop (struct efc_dot): several outputs in one pass over the sources, with all of the
; sums held in registers.

%include "vector.inc"

%define job rdi
%define offset rsi
%define factor rdx
%define source rcx          ; walks the array of source pointers
%define sources_end r8
%define pointer rax
%define pointer2 r9
%define last_offset r10
%define mode r11

%ifndef PREFETCH_BYTES
%assign PREFETCH_BYTES 1024
%endif
%ifndef PF
%define PF prefetcht1
%endif
%ifndef MAXU
%assign MAXU 4
%endif
%ifndef PS
%assign PS 64
%endif

; A step covers UNROLL vectors of each piece. Inputs and temporaries take the low registers, and
; the sums those from FIRST_SUM on.
%define SUM(row, u) V(FIRST_SUM + (row) * UNROLL + (u))
%define MAP_A V(0)
%define MAP_B V(1)
%define PRODUCT_A V(2)
%define PRODUCT_B V(WIDTH == 64 ? 3 : 2)
%define INPUT_A(u) V((WIDTH == 64 ? 4 : 3) + 2 * (u))
%define INPUT_B(u) V((WIDTH == 64 ? 5 : 4) + 2 * (u))
%assign FIRST_SUM WIDTH == 64 ? 12 : 7

; Like EACH for the vectors of a step. NASM does not let a macro nest within itself.
%macro EACH_VECTOR 1
    %assign %%u 0
    %rep UNROLL
        %1 %%u
        %assign %%u %%u + 1
    %endrep
%endmacro

%macro PREFETCH 2 ; pointer, u
    %if PREFETCH_BYTES && (%2 * WIDTH) % PS == 0
        PF [%1 + offset + %2 * WIDTH + PREFETCH_BYTES]
    %endif
%endmacro

%macro LOAD_A 1 ; u
    LOAD INPUT_A(%1), [pointer + offset + %1 * WIDTH]
    PREFETCH pointer, %1
    %if !GFNI
        SPLIT_NIBBLES INPUT_A(%1), INPUT_B(%1), INPUT_A(%1)
    %endif
%endmacro

%macro LOAD_B 1 ; u
    LOAD INPUT_B(%1), [pointer2 + offset + %1 * WIDTH]
    PREFETCH pointer2, %1
%endmacro

; Inputs A and B are two sources with GFNI, and the two nibbles of one source without.
%macro ADD_A 2 ; row, u
    APPLY PRODUCT_A, MAP_A, INPUT_A(%2)
    ADD1 SUM(%1, %2), PRODUCT_A
%endmacro

%macro ADD_AB 2 ; row, u
    %if WIDTH == 64
        APPLY PRODUCT_A, MAP_A, INPUT_A(%2)
        APPLY PRODUCT_B, MAP_B, INPUT_B(%2)
        ADD2 SUM(%1, %2), PRODUCT_A, PRODUCT_B
    %else
        ADD_A %1, %2
        APPLY PRODUCT_B, MAP_B, INPUT_B(%2)
        ADD1 SUM(%1, %2), PRODUCT_B
    %endif
%endmacro

%macro ROW_ADD_A 1 ; row
    vpbroadcastq MAP_A, [factor + %1 * MAP_BYTES]
    EACH_VECTOR {ADD_A %1,}
%endmacro

%macro ROW_ADD_AB 1 ; row
    %if GFNI
        vpbroadcastq MAP_A, [factor + %1 * MAP_BYTES]
        vpbroadcastq MAP_B, [factor + (ROWS + %1) * MAP_BYTES]
    %else
        LOAD_TABLE MAP_A, [factor + %1 * MAP_BYTES]
        LOAD_TABLE MAP_B, [factor + %1 * MAP_BYTES + 16]
    %endif
    EACH_VECTOR {ADD_AB %1,}
%endmacro

%macro SUM_CLEAR 2 ; row, u
    CLEAR SUM(%1, %2)
%endmacro

%macro SUM_LOAD 2
    LOAD SUM(%1, %2), [pointer + offset + %2 * WIDTH]
%endmacro

%macro SUM_STORE 2
    STORE [pointer + offset + %2 * WIDTH], SUM(%1, %2)
%endmacro

%macro SUM_STREAM 2
    STREAM [pointer + offset + %2 * WIDTH], SUM(%1, %2)
%endmacro

%macro ROW_CLEAR 1 ; row
    EACH_VECTOR {SUM_CLEAR %1,}
%endmacro

%macro ROW_MOVE 2 ; macro, row
    mov pointer, [pointer2 + %2 * 8]
    EACH_VECTOR {%1 %2,}
%endmacro

%macro OUTPUTS 1 ; macro
    mov pointer2, [job + dot.outputs]
    EACH ROWS, {ROW_MOVE %1,}
%endmacro

%macro SUM_PRODUCTS 0
    mov factor, [job + dot.factors]
    mov source, [job + dot.sources]
    %if GFNI
        test byte [job + dot.source_count], 1
        jz %%next
        mov pointer, [source]
        EACH_VECTOR LOAD_A
        EACH ROWS, ROW_ADD_A
        add factor, ROWS * MAP_BYTES
        add source, 8
        cmp source, sources_end
        je %%done
    %endif
%%next:
    mov pointer, [source]
    EACH_VECTOR LOAD_A
    %if GFNI
        mov pointer2, [source + 8]
        EACH_VECTOR LOAD_B
    %endif
    EACH ROWS, ROW_ADD_AB
    add factor, (1 + GFNI) * ROWS * MAP_BYTES
    add source, (1 + GFNI) * 8
    cmp source, sources_end
    jne %%next
%%done:
%endmacro

; RAID 6 needs no factors: row 0 is P += source, and row 1 is Q = 2 * Q + source, last source first.
;
; Without GFNI, doubling is a shift and, where the top bit was set, an xor with 0x1D. A look-up in a
; table full of 0x1D gives that byte where the top bit was clear instead, so it yields 2 * Q + 0x1D.
; That step maps Q + 0x0B to 2 * Q + 0x0B, so Q carries this bias through the loop.
%macro PQ_ADD 1 ; u
    LOAD INPUT_A(0), [pointer + offset + %1 * WIDTH]
    PREFETCH pointer, %1
    ADD1 SUM(0, %1), INPUT_A(0)
    %if GFNI
        vgf2p8affineqb SUM(1, %1), SUM(1, %1), MAP_A, 0
        ADD1 SUM(1, %1), INPUT_A(0)
    %else
        APPLY PRODUCT_A, MAP_A, SUM(1, %1)
        OP3 paddb, vpaddb, SUM(1, %1), SUM(1, %1), SUM(1, %1)
        ADD2 SUM(1, %1), INPUT_A(0), PRODUCT_A
    %endif
%endmacro

%macro PQ_BIAS 1 ; u
    %if !GFNI
        ADD1 SUM(1, %1), MAP_B
    %endif
%endmacro

%macro SUM_PQ 0
    EACH_VECTOR PQ_BIAS
    mov source, sources_end
%%next:
    sub source, 8
    mov pointer, [source]
    EACH_VECTOR PQ_ADD
    cmp source, [job + dot.sources]
    jne %%next
    EACH_VECTOR PQ_BIAS
%endmacro

; Takes steps of the given number of vectors for as long as they fit.
%macro STEPS 2 ; vectors, macro that adds up the sources
    %assign UNROLL %1
    mov last_offset, [job + dot.end]
    sub last_offset, UNROLL * WIDTH
    jmp %%test
%%load:
    OUTPUTS SUM_LOAD
    jmp %%add
%%stream:
    OUTPUTS SUM_STREAM
    jmp %%advance
    align 16
%%step:
    cmp mode, MODE_ADD
    je %%load
    EACH ROWS, ROW_CLEAR
%%add:
    %2
    cmp mode, MODE_STREAM
    je %%stream
    OUTPUTS SUM_STORE
%%advance:
    add offset, UNROLL * WIDTH
%%test:
    cmp offset, last_offset
    jle %%step
%endmacro

%macro BODY 2 ; vectors, macro that adds up the sources
    mov offset, [job + dot.begin]
    mov mode, [job + dot.mode]
    mov sources_end, [job + dot.source_count]
    shl sources_end, 3
    add sources_end, [job + dot.sources]
    STEPS %1, %2
    STEPS 1, %2
    RETURN
%endmacro

%assign ROWS 1
%rep REGISTERS / 4
    FUNCTION dot_%[ROWS]
    BODY WIDTH == 64 && ROWS <= 4 ? MAXU : 2, SUM_PRODUCTS
    %assign ROWS ROWS + 1
%endrep

%assign ROWS 2
FUNCTION pq
    %if GFNI
        vpbroadcastq MAP_A, [times_two]
    %else
        LOAD_TABLE MAP_A, [reduction]
        LOAD_TABLE MAP_B, [bias]
    %endif
    BODY WIDTH == 64 ? MAXU : 4, SUM_PQ

section .rodata
align 16, db 0
reduction: times 16 db 0x1D
bias:      times 16 db 0x0B
times_two: db 0x40, 0x20, 0x10, 0x88, 0x84, 0x82, 0x01, 0x80
