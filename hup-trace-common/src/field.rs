//! The kernel struct members that the probe reads. The loader finds each in the running
//! kernel's BTF and passes the offsets as an array indexed by [`Field`].

macro_rules! fields {
    ($($name:ident = $($path:literal)|+,)*) => {
        #[derive(Clone, Copy)]
        pub enum Field { $($name,)* }

        /// For each [`Field`], its spellings in different kernels. `a.b.c` is the offset of
        /// `b.c` in `struct a`; a bare `a` is the size of `struct a`.
        pub const PATHS: &[&[&str]] = &[$(&[$($path),+],)*];
    };
}

pub const FIELD_COUNT: usize = PATHS.len();

fields! {
    TaskFlags = "task_struct.flags",
    TaskStatus = "task_struct.thread_info.status",
    TaskStack = "task_struct.stack",
    TaskTid = "task_struct.pid",
    TaskTgid = "task_struct.tgid",
    TaskComm = "task_struct.comm",
    TaskStart = "task_struct.start_boottime",
    TaskLeader = "task_struct.group_leader",
    TaskParent = "task_struct.real_parent",
    TaskCred = "task_struct.real_cred",
    TaskMm = "task_struct.mm",
    TaskFiles = "task_struct.files",
    TaskNsproxy = "task_struct.nsproxy",
    TaskCgroups = "task_struct.cgroups",
    TaskSignal = "task_struct.signal",
    TaskSighand = "task_struct.sighand",
    TaskBlocked = "task_struct.blocked",
    TaskBlockedBeforeWait = "task_struct.real_blocked",
    TaskPending = "task_struct.pending.signal",
    TaskParentDeathSignal = "task_struct.pdeath_signal",
    TaskExitCode = "task_struct.exit_code",
    TaskExitState = "task_struct.exit_state",
    TaskSleeps = "task_struct.nvcsw",
    TaskPidLinks = "task_struct.pid_links",
    SignalFlags = "signal_struct.flags",
    SignalAnyThread = "signal_struct.curr_target",
    SignalLive = "signal_struct.live",
    SignalPids = "signal_struct.pids",
    SignalIsLeader = "signal_struct.leader",
    SignalTty = "signal_struct.tty",
    SignalPending = "signal_struct.shared_pending.signal",
    SignalExitCode = "signal_struct.group_exit_code",
    SighandActions = "sighand_struct.action",
    ActionSize = "k_sigaction",
    ActionHandler = "k_sigaction.sa.sa_handler",
    InfoCode = "kernel_siginfo.si_code",
    PidLevel = "pid.level",
    PidTasks = "pid.tasks",
    PidNumbers = "pid.numbers",
    UpidSize = "upid",
    UpidNumber = "upid.nr",
    UpidNamespace = "upid.ns",
    NamespaceInode = "pid_namespace.ns.inum",
    CredUid = "cred.uid",
    MmExe = "mm_struct.exe_file",
    MmArgStart = "mm_struct.arg_start",
    MmArgEnd = "mm_struct.arg_end",
    FilesTable = "files_struct.fdt",
    TableFiles = "fdtable.fd",
    FileDentry = "file.f_path.dentry",
    FilePrivate = "file.private_data",
    DentryName = "dentry.d_name.name",
    DentrySuper = "dentry.d_sb",
    SuperDevice = "super_block.s_dev",
    CssSetCgroup = "css_set.dfl_cgrp",
    CgroupNode = "cgroup.kn",
    NodeId = "kernfs_node.id",
    PrivateTty = "tty_file_private.tty",
    TtyName = "tty_struct.name",
    TtyFlags = "tty_struct.flags",
    TtyForeground = "tty_struct.ctrl.pgrp" | "tty_struct.pgrp",
    TtySession = "tty_struct.ctrl.session" | "tty_struct.session",
    TtyDriverData = "tty_struct.driver_data",
    TtyDiscipline = "tty_struct.disc_data",
    DisciplineReadTail = "n_tty_data.read_tail",
    RegsSyscall = "pt_regs.orig_ax",
    RegsSecondArgument = "pt_regs.si",
}
