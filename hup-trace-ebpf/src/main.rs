//! The kernel side of hup-trace. It reads facts and filters them; it draws no conclusions.

#![cfg_attr(target_arch = "bpf", no_std, no_main, feature(core_intrinsics))]
#![cfg_attr(target_arch = "bpf", allow(internal_features))]

cfg_select! {
    target_arch = "bpf" => {
        mod areas;
        mod call;
        mod cgroup;
        mod drafts;
        mod faults;
        mod files;
        mod floods;
        mod group;
        mod io;
        mod kernel;
        mod leases;
        mod lifecycle;
        mod limits;
        mod outside;
        mod pipes;
        mod refusals;
        mod ring;
        mod signals;
        mod spare;
        mod tallies;
        mod task;
        mod terminal;
        mod tty;
        mod view;
        mod walk;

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
