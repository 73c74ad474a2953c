//! What the probe must know of the running kernel's types. The loader finds each number in that
//! kernel's BTF, and passes them as an array indexed by [`Field`].

use crate::registers::OWN;

macro_rules! fields {
    ($($name:ident = $($path:expr),+;)*) => {
        #[derive(Clone, Copy)]
        pub enum Field { $($name,)* }

        /// For each [`Field`], its spellings in different kernels, of which the first to exist counts.
        /// `a.b[N].c` is the offset of `b[N].c` in `struct a`, and a bare `a` is that struct's size.
        /// `N`, there or alone, is a number or an enumerator.
        pub const PATHS: &[&[&str]] = &[$(&[$($path),+],)*];
    };
}

pub const FIELD_COUNT: usize = PATHS.len();

/// The last spelling of a field that a kernel may be built without. It then reads as [`ABSENT`].
pub const OPTIONAL: &str = "?";
pub const ABSENT: u32 = 0x7fff_ffff;

fields! {
    TaskFlags = "task_struct.flags";
    TaskStack = "task_struct.stack";
    TaskTid = "task_struct.pid";
    TaskTgid = "task_struct.tgid";
    TaskComm = "task_struct.comm";
    TaskStart = "task_struct.start_boottime", "task_struct.real_start_time";
    TaskLeader = "task_struct.group_leader";
    TaskParent = "task_struct.real_parent";
    TaskCred = "task_struct.real_cred";
    TaskLoginUid = "task_struct.loginuid", OPTIONAL;
    TaskPtrace = "task_struct.ptrace";
    TaskTracer = "task_struct.parent";
    TaskSeccompMode = "task_struct.seccomp.mode", OPTIONAL;
    TaskMm = "task_struct.mm";
    TaskFiles = "task_struct.files";
    TaskCgroups = "task_struct.cgroups";
    TaskSignal = "task_struct.signal";
    TaskSighand = "task_struct.sighand";
    TaskBlocked = "task_struct.blocked";
    TaskBlockedBeforeWait = "task_struct.real_blocked";
    TaskPending = "task_struct.pending.signal";
    TaskParentDeathSignal = "task_struct.pdeath_signal";
    TaskJobControl = "task_struct.jobctl";
    TaskExitCode = "task_struct.exit_code";
    TaskExitState = "task_struct.exit_state";
    TaskSleeps = "task_struct.nvcsw";
    TaskGroupLink = "task_struct.pid_links[PIDTYPE_PGID]";
    TaskThreadLink = "task_struct.thread_node";
    TaskKthread = "task_struct.worker_private", "task_struct.set_child_tid";
    TaskIo = "task_struct.ioac", OPTIONAL;
    TaskKasanDepth = "task_struct.kasan_depth", OPTIONAL;
    SignalFlags = "signal_struct.flags";
    SignalAnyThread = "signal_struct.curr_target";
    SignalLive = "signal_struct.live";
    SignalThreadCount = "signal_struct.nr_threads";
    SignalThreads = "signal_struct.thread_head";
    SignalProcess = "signal_struct.pids[PIDTYPE_TGID]";
    SignalGroup = "signal_struct.pids[PIDTYPE_PGID]";
    SignalSession = "signal_struct.pids[PIDTYPE_SID]";
    SignalIsLeader = "signal_struct.leader";
    SignalTty = "signal_struct.tty";
    SignalOldForeground = "signal_struct.tty_old_pgrp";
    SignalPending = "signal_struct.shared_pending.signal";
    SignalExitCode = "signal_struct.group_exit_code";
    SignalOomMm = "signal_struct.oom_mm", OPTIONAL;
    SignalIo = "signal_struct.ioac", OPTIONAL;
    SignalCpuSoft = "signal_struct.rlim[0].rlim_cur";
    SignalCpuHard = "signal_struct.rlim[0].rlim_max";
    SignalFileSize = "signal_struct.rlim[1].rlim_cur";
    SignalUserTime = "signal_struct.cputimer.cputime_atomic.utime", OPTIONAL;
    SignalSystemTime = "signal_struct.cputimer.cputime_atomic.stime", OPTIONAL;
    IoReads = "task_io_accounting.syscr", OPTIONAL;
    IoReadBytes = "task_io_accounting.rchar", OPTIONAL;
    IoWrites = "task_io_accounting.syscw", OPTIONAL;
    IoWrittenBytes = "task_io_accounting.wchar", OPTIONAL;
    SighandFirstHandler = "sighand_struct.action[0].sa.sa_handler";
    ActionSize = "k_sigaction";
    ActionHandler = "k_sigaction.sa.sa_handler";
    InfoCode = "kernel_siginfo.si_code";
    InfoAddress = "kernel_siginfo._sifields._sigfault._addr";
    PidLevel = "pid.level";
    PidGroupMembers = "pid.tasks[PIDTYPE_PGID]";
    PidNumbers = "pid.numbers";
    PidFirstNumber = "pid.numbers[0].nr";
    UpidSize = "upid";
    UpidNumber = "upid.nr";
    UpidNamespace = "upid.ns";
    NamespaceInode = "pid_namespace.ns.inum";
    CredUid = "cred.uid";
    MmExe = "mm_struct.exe_file";
    MmArgStart = "mm_struct.arg_start";
    MmArgEnd = "mm_struct.arg_end";
    MmFilePages = "mm_struct.rss_stat[0].count", "mm_struct.rss_stat.count[0]", OPTIONAL;
    MmAnonymousPages = "mm_struct.rss_stat[1].count", "mm_struct.rss_stat.count[1]", OPTIONAL;
    MmSharedPages = "mm_struct.rss_stat[3].count", "mm_struct.rss_stat.count[3]", OPTIONAL;
    MmRedBlackRoot = "mm_struct.mm_rb.rb_node", OPTIONAL;
    MmMapleRoot = "mm_struct.mm_mt.ma_root", OPTIONAL;
    AreaStart = "vm_area_struct.vm_start";
    AreaEnd = "vm_area_struct.vm_end";
    AreaMm = "vm_area_struct.vm_mm";
    AreaFile = "vm_area_struct.vm_file";
    AreaNode = "vm_area_struct.vm_rb", OPTIONAL;
    RedBlackLeft = "rb_node.rb_left";
    RedBlackRight = "rb_node.rb_right";
    MaplePivots = "maple_range_64.pivot", OPTIONAL;
    MapleSlots = "maple_range_64.slot", OPTIONAL;
    MapleGapSlots = "maple_arange_64.slot", OPTIONAL;
    FilesTable = "files_struct.fdt";
    TableSize = "fdtable.max_fds";
    TableFiles = "fdtable.fd";
    FileDentry = "file.f_path.dentry";
    FileInode = "file.f_inode";
    FileMode = "file.f_mode";
    FileOperations = "file.f_op";
    FilePrivate = "file.private_data";
    OperationOpen = "file_operations.open";
    InodeMode = "inode.i_mode";
    InodeNumber = "inode.i_ino";
    InodeSuper = "inode.i_sb";
    InodeDevice = "inode.i_rdev";
    InodeLocks = "inode.i_flctx", OPTIONAL;
    LocksLeases = "file_lock_context.flc_lease", OPTIONAL;
    LeaseLink = "file_lease.c.flc_list", "file_lock.fl_list", OPTIONAL;
    LeaseFile = "file_lease.c.flc_file", "file_lock.fl_file", OPTIONAL;
    LeaseFlags = "file_lease.c.flc_flags", "file_lock.fl_flags", OPTIONAL;
    PipeLockOwner = "pipe_inode_info.mutex.owner", "pipe_inode_info.mutex.rtmutex.owner",
        "pipe_inode_info.mutex.lock.owner";
    PipeReaders = "pipe_inode_info.readers";
    DentryName = "dentry.d_name.name";
    SuperDevice = "super_block.s_dev";
    SuperMagic = "super_block.s_magic";
    CssSetCgroup = "css_set.dfl_cgrp";
    CssSetLinks = "css_set.cgrp_links";
    CssSetMemory = "css_set.subsys[memory_cgrp_id]", OPTIONAL;
    StateParent = "cgroup_subsys_state.parent";
    StateCgroup = "cgroup_subsys_state.cgroup";
    MemcgState = "mem_cgroup.css", OPTIONAL;
    MemcgMax = "mem_cgroup.memory.max", OPTIONAL;
    MemcgUsage = "mem_cgroup.memory.usage", OPTIONAL;
    MemcgOoms = "mem_cgroup.memory_events_local[MEMCG_OOM]", OPTIONAL;
    LinkNode = "cgrp_cset_link.cgrp_link";
    LinkCgroup = "cgrp_cset_link.cgrp";
    CgroupNode = "cgroup.kn";
    CgroupRoot = "cgroup.root";
    CgroupLevel = "cgroup.level";
    RootHierarchy = "cgroup_root.hierarchy_id";
    NodeId = "kernfs_node.id";
    PrivateTty = "tty_file_private.tty";
    PrivateFile = "tty_file_private.file";
    TtyName = "tty_struct.name";
    TtyFlags = "tty_struct.flags";
    TtyOpens = "tty_struct.count";
    TtyForeground = "tty_struct.ctrl.pgrp", "tty_struct.pgrp";
    TtySession = "tty_struct.ctrl.session", "tty_struct.session";
    TtyOtherEnd = "tty_struct.link";
    TtyDriver = "tty_struct.driver";
    TtyOperations = "tty_struct.ops";
    TtyDriverData = "tty_struct.driver_data";
    TtyDiscipline = "tty_struct.disc_data";
    TtyHangupWork = "tty_struct.hangup_work";
    TtyOtherClosedBit = "TTY_OTHER_CLOSED", "2";
    DriverOperations = "tty_driver.ops";
    DevptsSuper = "pts_fs_info.sb", OPTIONAL;
    DisciplineReadTail = "n_tty_data.read_tail";
    KthreadData = "kthread.data", OPTIONAL;
    WorkerWork = "worker.current_work", OPTIONAL;
    WorkerPool = "worker.current_pwq", OPTIONAL;
    PoolQueue = "pool_workqueue.wq", OPTIONAL;
    QueueName = "workqueue_struct.name", OPTIONAL;
    RegistersSize = "pt_regs";
    Call = OWN.call;
    Instruction = OWN.instruction;
    FirstArgument = OWN.arguments[0];
    SecondArgument = OWN.arguments[1];
    ThirdArgument = OWN.arguments[2];
    FourthArgument = OWN.arguments[3];
    FirstArgument32 = OWN.arguments_32_bit[0];
    SecondArgument32 = OWN.arguments_32_bit[1];
    ThirdArgument32 = OWN.arguments_32_bit[2];
    FourthArgument32 = OWN.arguments_32_bit[3];
    TaskCallFlags = OWN.flags;
    Call32Bit = OWN.flag_32_bit;
    HelperOfLinux6_1 = "BPF_FUNC_user_ringbuf_drain", OPTIONAL;
    // Values of signal_generate's result, for the decoder. They have been these since Linux 3.3.
    ResultQueued = "TRACE_SIGNAL_DELIVERED", "0";
    ResultIgnored = "TRACE_SIGNAL_IGNORED", "1";
    ResultAlreadyPending = "TRACE_SIGNAL_ALREADY_PENDING", "2";
    ResultOverflowed = "TRACE_SIGNAL_OVERFLOW_FAIL", "3";
    ResultQueuedWithoutInfo = "TRACE_SIGNAL_LOSE_INFO", "4";
}
