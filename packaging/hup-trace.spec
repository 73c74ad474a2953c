# `cargo xtask dist` defines `version`, `licences`, and `tree`: a folder with the finished files.

# The binary is static and stripped, and may be for another architecture.
%global __os_install_post %{nil}
%global debug_package %{nil}
%global _build_id_links none
%global _binary_payload w6.gzdio
%global _buildhost localhost

Name: hup-trace
Version: %{version}
Release: 1
Summary: Tells why a process died, or lived, when its terminal closed
License: %{licences}
AutoReqProv: no

%description
hup-trace traces signals with eBPF. It names the true sender of each (the
kernel, a shell or another process) and who was behind it, and says why each
survivor lived.

%install
cp -a '%{tree}/.' '%{buildroot}'

# An upgrade restarts the service if it is running. Nothing here starts or enables it.
%post
if [ -d /run/systemd/system ]; then
    systemctl daemon-reload || true
    systemctl try-restart hup-trace.service || true
fi

%preun
if [ "$1" = 0 ] && [ -d /run/systemd/system ]; then
    systemctl --quiet --no-reload disable --now hup-trace.service || true
fi

%postun
if [ "$1" = 0 ] && [ -d /run/systemd/system ]; then
    systemctl daemon-reload || true
fi

%files
/usr/bin/hup-trace
/usr/lib/systemd/system/hup-trace.service
/usr/share/bash-completion/completions/hup-trace
/usr/share/fish/vendor_completions.d/hup-trace.fish
/usr/share/zsh/site-functions/_hup-trace
%doc /usr/share/man/man1/hup-trace.1.gz
%dir /usr/share/doc/hup-trace
%license /usr/share/doc/hup-trace/LICENSE-APACHE
%license /usr/share/doc/hup-trace/LICENSE-MIT
%license /usr/share/doc/hup-trace/THIRD-PARTY-LICENSES
