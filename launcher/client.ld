/* Puts the functions that a --fork client runs next to each other. The kernel maps code in blocks of
   64 KiB, and a client that is spread over the whole binary spends longer on that than on its own work.
   The patterns match mangled names. One that is out of date costs a page fault and nothing else. */
SECTIONS {
  .text.client : {
    *crt1.o(.text) *crtbeginS.o(.text)
    *(.text.main .text.*__rust_alloc* .text.*__udivti3*)

    *(.text.*8launcher7Runtime* .text.*8launcher3cli* .text.*3jvm3jdk*  .text.*3jvm7options* .text.*2os7logging*)
    *(.text.*2os5words* .text.*4fork6client* .text.*4fork6caller* .text.*4fork7channel*)
    *(.text.*4fork11eligibility* .text.*4fork8identity* .text.*4fork3key* .text.*4fork6procfs*)
    *(.text.*4fork8protocol* .text.*4fork11runtime_dir* .text.*4fork9vm_inputs* .text.*4fork3sys*)
    *(.text.*drop_in_place*launcher..cli* .text.*drop_in_place*launcher..fork..protocol*)

    *(.text._ZN3nix* .text.*BorshSerialize* .text.*drop_in_place*alloc..vec*)
    *(.text.*5alloc7raw_vec* .text.*5alloc3vec* .text.*alloc..vec* .text.*alloc..slice*)
    *(.text.*5alloc3str* .text.*5alloc6string* .text.*5alloc3fmt*)
    *(.text.*4core3fmt* .text.*core..fmt..Display* .text.*4core3str* .text.*core..str* .text.*core..hash*)
    *(.text.*core..iter..adapters* .text.*drop_in_place*std..io..error*)
    *(.text.*3std3env* .text.*3std2fs* .text.*3std2io* .text.*3std4path* .text.*3std4time*)
    *(.text.*3std3sys2fs* .text.*3std3sys3env* .text.*3std3sys4args* .text.*3std3sys*4time* .text.*3std*once*)
  }
} INSERT AFTER .text;
