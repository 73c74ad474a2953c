//! The kernel side of hup-trace. It reads facts and filters them; it draws no conclusions.

#![cfg_attr(target_arch = "bpf", no_std, no_main, feature(core_intrinsics))]
#![cfg_attr(target_arch = "bpf", allow(internal_features))]

cfg_select! {
    target_arch = "bpf" => {
        mod kernel;
        mod programs;
        mod ring;
        mod task;
        mod terminal;
        mod view;

        #[panic_handler]
        fn panic(_: &core::panic::PanicInfo) -> ! {
            loop {}
        }

        // The kernel lends its tracing helpers only to GPL-compatible programs.
        #[unsafe(link_section = "license")]
        #[unsafe(no_mangle)]
        static LICENSE: [u8; 13] = *b"Dual MIT/GPL\0";
    }
    _ => {
        fn main() {
            eprintln!("this crate is built for the kernel: run `cargo xtask ebpf`");
        }
    }
}
