/* Puts the functions that a --fork client runs next to each other. The kernel maps code in blocks of
   64 KiB, and a client that is spread over the whole binary spends longer on that than on its own work.
   The patterns match mangled names, in which a path is written either with lengths or with dots.
   tests/integration/layout.rs fails if the client runs a function of ours that none of them matches. */
SECTIONS {
  .text.client : {
    *crt1.o(.text) *crtbeginS.o(.text)
    *(.text.main .text.*__rust_alloc* .text.*__udivti3*)

    *(.text.*8launcher4main* .text.*8launcher7Runtime* .text.*8launcher3cli* .text.*launcher..cli*)
    *(.text.*8launcher4fork7spec_of* .text.*8launcher4fork13run_in_worker*)
    *(.text.*3jvm3jdk* .text.*jvm..jdk* .text.*3jvm7options* .text.*jvm..options*)
    *(.text.*3jvm10invocation10Invocation9runs_main* .text.*jvm..invocation*)
    *(.text.*6engine6client13run_in_worker* .text.*6engine6client11find_worker* .text.*engine..client..Fallback*)
    *(.text.*6engine6client9handshake* .text.*6engine6client5relay* .text.*6engine6client7witness*)
    *(.text.*6engine6client8children* .text.*engine..client..handshake* .text.*engine..client..witness*)
    *(.text.*6engine4spec* .text.*engine..spec* .text.*6engine4wire* .text.*engine..wire*)
    *(.text.*6engine5store11runtime_dir* .text.*6engine6recipe7library11user_folder*)
    *(.text.*2os10attributes* .text.*2os11descriptors* .text.*2os10libc_state* .text.*2os6limits*)
    *(.text.*2os7logging* .text.*2os4poll* .text.*2os7process* .text.*2os6procfs* .text.*2os7signals*)
    *(.text.*2os8terminal* .text.*2os5words*)
    *(.text.*os..attributes* .text.*os..limits* .text.*os..process* .text.*os..signals* .text.*os..terminal*)

    *(.text._ZN3nix* .text.*BorshSerialize* .text.*drop_in_place*alloc..vec*)
    *(.text.*5alloc7raw_vec* .text.*5alloc3vec* .text.*alloc..vec* .text.*alloc..slice*)
    *(.text.*5alloc3str* .text.*5alloc6string* .text.*5alloc3fmt*)
    *(.text.*4core3fmt* .text.*core..fmt..Display* .text.*4core3str* .text.*core..str* .text.*core..hash*)
    *(.text.*core..iter..adapters* .text.*drop_in_place*std..io..error*)
    *(.text.*3std3env* .text.*3std2fs* .text.*3std2io* .text.*3std4path* .text.*3std4time*)
    *(.text.*3std3sys2fs* .text.*3std3sys3env* .text.*3std3sys4args* .text.*3std3sys*4time* .text.*3std*once*)
  }
} INSERT AFTER .text;
