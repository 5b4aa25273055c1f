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
%assign PREFETCH_BYTES 256
%endif
%ifndef PF
%define PF prefetcht0
%endif
%ifndef MAXU
%assign MAXU 2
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
%assign FIRST_SUM WIDTH == 64 ? 16 : 7

; These run a macro, given with its first arguments, with each index as its last argument.
%macro EACH_ROW 1
    %assign %%row 0
    %rep ROWS
        %1 %%row
        %assign %%row %%row + 1
    %endrep
%endmacro

%macro EACH_VECTOR 1
    %assign %%u 0
    %rep UNROLL
        %1 %%u
        %assign %%u %%u + 1
    %endrep
%endmacro

%macro PREFETCH 2 ; pointer, u
    %if PREFETCH_BYTES && (%2 * WIDTH) % 64 == 0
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
%macro APPLY 3 ; product, map, input
    %if GFNI
        vgf2p8affineqb %1, %3, %2, 0
    %else
        LOOK_UP %1, %2, %3
    %endif
%endmacro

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
%ifdef PFW
    %if (%2 * WIDTH) % 64 == 0
    prefetchw [pointer + offset + %2 * WIDTH + PFW]
    %endif
%endif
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
    EACH_ROW {ROW_MOVE %1,}
%endmacro

%macro ADD_SOURCES 0
    mov factor, [job + dot.factors]
    mov source, [job + dot.sources]
    %if GFNI
        test byte [job + dot.source_count], 1
        jz %%next
        mov pointer, [source]
        EACH_VECTOR LOAD_A
        EACH_ROW ROW_ADD_A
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
    EACH_ROW ROW_ADD_AB
    add factor, (1 + GFNI) * ROWS * MAP_BYTES
    add source, (1 + GFNI) * 8
    cmp source, sources_end
    jne %%next
%%done:
%endmacro

; Takes steps of the given number of vectors for as long as they fit.
%macro STEPS 1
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
    cmp mode, DOT_ADD
    je %%load
    EACH_ROW ROW_CLEAR
%%add:
    ADD_SOURCES
    cmp mode, DOT_STREAM
    je %%stream
    OUTPUTS SUM_STORE
%%advance:
    add offset, UNROLL * WIDTH
%%test:
    cmp offset, last_offset
    jle %%step
%endmacro

%assign ROWS 1
%rep REGISTERS / 4
    FUNCTION dot_%[ROWS]
    mov offset, [job + dot.begin]
    mov mode, [job + dot.mode]
    mov sources_end, [job + dot.source_count]
    shl sources_end, 3
    add sources_end, [job + dot.sources]
    %if WIDTH == 64 && ROWS <= 4
        STEPS MAXU
    %else
        STEPS 2
    %endif
    STEPS 1
    cmp mode, DOT_STREAM
    jne .done
    sfence                  ; streamed stores are not ordered with the caller's later ones
.done:
    RETURN
    %assign ROWS ROWS + 1
%endrep
