; The loops of the FFT (struct efc_rows), in GF(2^8) and GF(2^16).
;
; In GF(2^16), 64 bytes hold 32 low bytes and then 32 high bytes. Narrow registers take a row as a
; pair, LOW and HIGH. A 64-byte register holds both halves, and meets a copy with them swapped.

%include "vector.inc"

%define job rdi
%define offset rax
%define end_offset r15
%define ahead r14
%define IN0 rcx
%define IN1 rdx
%define IN2 rsi
%define IN3 r8
%define OUT0 r9
%define OUT1 r10
%define OUT2 r11
%define OUT3 rbx
%define FACTOR0 rbp
%define FACTOR1 r12
%define FACTOR2 r13

%define LOW(row) V(row)
%define HIGH(row) V(4 + (row))
%define TEMP(i) V(PAIRED ? 8 + (i) : 4 + (i))
; Unless rows are paired, the three factors fit in registers.
%define MAP(factor, i) V(8 + 2 * (factor) + (i))

%macro SAVED 1 ; push or pop
    %ifidn %1, push
        %define %%registers rbx, rbp, r12, r13, r14, r15
    %else
        %define %%registers r15, r14, r13, r12, rbp, rbx
    %endif
    ON_EACH %1, %%registers
%endmacro

%macro ON_EACH 2-* ; instruction, operands
    %xdefine %%instruction %1
    %rep %0 - 1
        %rotate 1
        %%instruction %1
    %endrep
%endmacro

%macro LOAD_FACTOR 1
    mov FACTOR%1, [job + rows.factors + %1 * 8]
    %if BITS_PER_SYMBOL == 8 && GFNI
        vpbroadcastq MAP(%1, 0), [FACTOR%1]
    %elif BITS_PER_SYMBOL == 8
        LOAD_TABLE MAP(%1, 0), [FACTOR%1]
        LOAD_TABLE MAP(%1, 1), [FACTOR%1 + 16]
    %elif !PAIRED
        vpbroadcastq MAP(%1, 0), [FACTOR%1]
        vpbroadcastq MAP(%1, 0){k1}, [FACTOR%1 + 3 * MAP_BYTES]
        vpbroadcastq MAP(%1, 1), [FACTOR%1 + MAP_BYTES]
        vpbroadcastq MAP(%1, 1){k1}, [FACTOR%1 + 2 * MAP_BYTES]
    %endif
%endmacro

; Adds one map of a factor in memory, applied to an input, to a sum. Without GFNI the input has
; already been split into TEMP(0) and TEMP(1).
%macro MAP_ADD 3 ; sum, address, input
    %if GFNI
        vpbroadcastq TEMP(2), [%2]
        vgf2p8affineqb TEMP(2), %3, TEMP(2), 0
        ADD1 %1, TEMP(2)
    %else
        LOAD_TABLE TEMP(2), [%2]
        LOAD_TABLE TEMP(3), [%2 + 16]
        LOOK_UP TEMP(2), TEMP(2), TEMP(0)
        LOOK_UP TEMP(3), TEMP(3), TEMP(1)
        ADD2 %1, TEMP(2), TEMP(3)
    %endif
%endmacro

%macro HALF_MULTIPLY_ADD 3 ; row of the sum, address, input
    %if !GFNI
        SPLIT_NIBBLES TEMP(0), TEMP(1), %3
    %endif
    MAP_ADD LOW(%1), %2, %3
    MAP_ADD HIGH(%1), %2 + 2 * MAP_BYTES, %3
%endmacro

%macro MULTIPLY_ADD 3 ; a, b, factor: a += factor * b
    %if PAIRED
        HALF_MULTIPLY_ADD %1, FACTOR%3, LOW(%2)
        HALF_MULTIPLY_ADD %1, FACTOR%3 + MAP_BYTES, HIGH(%2)
    %elif BITS_PER_SYMBOL == 16
        vshufi64x2 TEMP(1), LOW(%2), LOW(%2), 0x4E
        vgf2p8affineqb TEMP(0), LOW(%2), MAP(%3, 0), 0
        vgf2p8affineqb TEMP(1), TEMP(1), MAP(%3, 1), 0
        ADD2 LOW(%1), TEMP(0), TEMP(1)
    %elif GFNI
        vgf2p8affineqb TEMP(0), LOW(%2), MAP(%3, 0), 0
        ADD1 LOW(%1), TEMP(0)
    %else
        SPLIT_NIBBLES TEMP(0), TEMP(1), LOW(%2)
        LOOK_UP TEMP(2), MAP(%3, 0), TEMP(0)
        LOOK_UP TEMP(3), MAP(%3, 1), TEMP(1)
        ADD2 LOW(%1), TEMP(2), TEMP(3)
    %endif
%endmacro

%macro ROW_ADD 2 ; a += b
    ADD1 LOW(%1), LOW(%2)
    %if PAIRED
        ADD1 HIGH(%1), HIGH(%2)
    %endif
%endmacro

%macro ROW_LOAD 2 ; row, pointer
    LOAD LOW(%1), [%2 + offset]
    %if PAIRED
        LOAD HIGH(%1), [%2 + offset + 32]
    %endif
%endmacro

%macro VECTOR_STORE 3 ; address, register, add
    %if %3
        LOAD TEMP(0), [%1]
        ADD1 %2, TEMP(0)
    %endif
    STORE [%1], %2
%endmacro

%macro ROW_STORE 3 ; row, pointer, add
    VECTOR_STORE %2 + offset, LOW(%1), %3
    %if PAIRED
        VECTOR_STORE %2 + offset + 32, HIGH(%1), %3
    %endif
%endmacro

%macro FORWARD 3 ; a, b, factor
    MULTIPLY_ADD %1, %2, %3
    ROW_ADD %2, %1
%endmacro

%macro INVERSE 3
    ROW_ADD %2, %1
    MULTIPLY_ADD %1, %2, %3
%endmacro

%macro LOOP_BEGIN 4 ; name, inputs, outputs, factors
    FUNCTION %1_%[BITS_PER_SYMBOL]
    SAVED push
    %if BITS_PER_SYMBOL == 16 && !PAIRED
        mov eax, 0xF0
        kmovw k1, eax
    %endif
    %assign %%i 0
    %rep 4
        %if %%i < %2
            mov IN%[%%i], [job + rows.in + %%i * 8]
        %endif
        %if %%i < %3
            mov OUT%[%%i], [job + rows.out + %%i * 8]
        %endif
        %if %%i < %4
            LOAD_FACTOR %[%%i]
        %endif
        %assign %%i %%i + 1
    %endrep
    mov end_offset, [job + rows.bytes]
    mov ahead, [job + rows.ahead]
    xor eax, eax
    align 16
.step:
    prefetcht1 [ahead + offset]
    %assign %%i 0
    %rep %2
        ROW_LOAD %%i, IN%[%%i]
        %assign %%i %%i + 1
    %endrep
%endmacro

%macro LOOP_END 0
    %if PAIRED && WIDTH == 16
        xor offset, 16
        test offset, 16
        jnz .step
    %endif
    add offset, PAIRED ? 64 : WIDTH
    cmp offset, end_offset
    jb .step
    SAVED pop
    RETURN
%endmacro

%macro TRANSFORM 4 ; name, butterfly, layers, add
    LOOP_BEGIN %1_%3, 1 << %3, 1 << %3, (1 << %3) - 1
    %if %3 == 1
        %2 0, 1, 0
    %elif %3 == 2
        %ifidn %2, FORWARD
            FORWARD 0, 2, 0
            FORWARD 1, 3, 0
        %endif
        %2 0, 1, 1
        %2 2, 3, 2
        %ifidn %2, INVERSE
            INVERSE 0, 2, 0
            INVERSE 1, 3, 0
        %endif
    %endif
    %assign %%i 0
    %rep 1 << %3
        ROW_STORE %%i, OUT%[%%i], %4
        %assign %%i %%i + 1
    %endrep
    LOOP_END
%endmacro

%macro SCALE 2 ; name, add
    LOOP_BEGIN %1, 2, 1, 1
    ROW_ADD 1, 0
    ROW_ADD 0, 0
    MULTIPLY_ADD 0, 1, 0
    ROW_STORE 0, OUT0, %2
    LOOP_END
%endmacro

%macro FIELD 1
    %assign BITS_PER_SYMBOL %1
    %assign PAIRED %1 == 16 && WIDTH < 64
    %assign LAYERS 0
    %rep 3
        TRANSFORM forward, FORWARD, %[LAYERS], 0
        TRANSFORM inverse, INVERSE, %[LAYERS], 0
        TRANSFORM inverse_add, INVERSE, %[LAYERS], 1
        %assign LAYERS LAYERS + 1
    %endrep
    SCALE scale, 0
    SCALE scale_add, 1
%endmacro

FIELD 8
; Without GFNI, the AVX-512 kernel borrows its GF(2^16) loops from AVX2.
%if GFNI || WIDTH < 64
    FIELD 16
%endif
