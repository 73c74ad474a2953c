//! What `why` finds in the system's own log, for a time that no history covers.

use super::*;

fn the_journal_keeps_the_last_boot() {
    let server = Server::new();
    let Some(notes) = server.notes_of_last_boot() else {
        let mut login = server.log_in();
        login.terminal.enter("logger -t noted $$; sudo journalctl --sync; fixture as=logged");
        server.started("logged");
        server.go_down(json!({ "shell": login.shell }));
    };
    server.run("journalctl -b -1 -o cat -t noted").prints(&Former::of(&notes["shell"]).to_string());
}

#[test]
#[ignore = "runs in the server guest"]
fn across_a_reboot_the_journal_is_kept() {
    the_journal_keeps_the_last_boot();
}

#[test]
#[ignore = "runs in the server guest"]
fn across_a_power_cut_the_journal_is_kept() {
    the_journal_keeps_the_last_boot();
}
