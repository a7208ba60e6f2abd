//! Socket activation and `sd_notify`, against a stand-in for the service manager.

use std::net::TcpListener;
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixDatagram;
use std::process::Child;

use harness::{PATIENCE, Sandbox, signal};
use nix::sys::signal::Signal::{SIGHUP, SIGTERM};

use super::http::{get, own_address};
use super::plain_server;

struct Service(Child);

impl Drop for Service {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

#[test]
fn it_serves_an_activated_socket_and_reports_each_state() {
    let (sandbox, address) = (Sandbox::default(), own_address());
    let manager = UnixDatagram::bind(sandbox.path("notify")).unwrap();
    manager.set_read_timeout(Some(PATIENCE)).unwrap();
    let notification = || {
        let mut message = [0; 4096];
        let length = manager.recv(&mut message).unwrap();
        String::from_utf8_lossy(&message[..length]).into_owned()
    };
    sandbox.write("release", "one");
    let words = plain_server(&sandbox, &["--workers", "2"], "selector", address);
    let mut activator = sandbox.script(r#"LISTEN_PID=$$ LISTEN_FDS=1 exec "$@" 3<&0 </dev/null"#, &words);
    activator
        .env("NOTIFY_SOCKET", sandbox.path("notify"))
        .stdin(OwnedFd::from(TcpListener::bind(address).unwrap()));
    let mut service = Service(activator.stderr(std::process::Stdio::null()).spawn().unwrap());
    let pid = service.0.id() as i32;

    // The connection waits in the queue until a worker has bound the address.
    let answer = get(address, "/").unwrap();
    let environment = std::fs::read(format!("/proc/{}/environ", crate::last_number(&answer))).unwrap();
    assert!(!String::from_utf8_lossy(&environment).contains("NOTIFY_SOCKET"));
    assert_eq!(notification(), "READY=1\nSTATUS=Serving");

    for (release, status) in [("quits", "The last reload failed: the new worker"), ("two", "Serving")] {
        sandbox.write("release", release);
        signal(pid, SIGHUP);
        assert!(notification().starts_with("RELOADING=1\nMONOTONIC_USEC="));
        assert!(notification().starts_with(&format!("READY=1\nSTATUS={status}")));
        get(address, "/").unwrap();
    }
    harness::eventually("the new release answers", || get(address, "/").unwrap().starts_with("two"));
    signal(pid, SIGTERM);
    assert!(notification().starts_with("STOPPING=1"));
    assert!(service.0.wait().unwrap().success());
}
