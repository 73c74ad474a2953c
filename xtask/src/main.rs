mod ebpf;
mod host;
fn main() -> anyhow::Result<()> {
    ebpf::build()
}
