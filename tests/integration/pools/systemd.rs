//! Socket activation and `sd_notify`, against a stand-in for the service manager.

use std::net::{SocketAddr, TcpListener, UdpSocket};
use std::os::fd::OwnedFd;
use std::os::unix::net::{UnixDatagram, UnixListener};
use std::process::Child;

use harness::{PATIENCE, Run, Sandbox, Way, each_jdk, signal};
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

/// Passes three sockets, which arrive as the script's standard streams. Its own go to the file `log`.
fn activate(sandbox: &Sandbox, words: &[String], [first, second, third]: [OwnedFd; 3]) -> Service {
    let script = r#"LISTEN_PID=$$ LISTEN_FDS=3 exec "$@" 3<&0 4<&1 5<&2 </dev/null >out 2>log"#;
    Service(sandbox.script(script, words).stdin(first).stdout(second).stderr(third).spawn().unwrap())
}

#[test]
fn each_socket_that_is_not_served_is_named() {
    let (sandbox, address, other_port) = (Sandbox::default(), own_address(), own_address());
    let other_host = SocketAddr::new(own_address().ip(), address.port());
    let tcp = |address| OwnedFd::from(TcpListener::bind(address).unwrap());
    sandbox.write("release", "one");
    let words = plain_server(&sandbox, &["--workers", "1"], "blocking", address);
    let unix = OwnedFd::from(UnixListener::bind(sandbox.path("control")).unwrap());
    let udp = OwnedFd::from(UdpSocket::bind(address).unwrap());
    let served = tcp(address);
    for (others, complaints) in [
        ([tcp(other_host), tcp(other_port)], [format!("{other_host} from"), format!("{other_port} from")]),
        ([unix, udp], ["/control from".into(), format!("UDP socket {address} from")]),
    ] {
        let [second, third] = others;
        let mut service = activate(&sandbox, &words, [second, served.try_clone().unwrap(), third]);
        assert!(get(address, "/").unwrap().starts_with("one"));
        harness::eventually("both are named", || {
            complaints.iter().all(|words| sandbox.read("log").contains(words))
        });
        signal(service.0.id() as i32, SIGTERM);
        service.0.wait().unwrap();
        assert_eq!(sandbox.read("log").matches("is not served").count(), 2);
    }
}

#[test]
fn socket_options_work_on_an_activated_socket_as_under_java() {
    each_jdk(|sandbox| {
        let program = |address: SocketAddr| {
            ["fixture.SocketOptions".into(), address.ip().to_string(), address.port().to_string()]
        };
        let expected = sandbox.command(Way::Java, &[]).args(program(own_address())).run().ok();
        let address = own_address();
        let words = [sandbox.words(Way::Direct, &["--workers", "1"]), program(address).into()].concat();
        let mut activator =
            sandbox.script(r#"LISTEN_PID=$$ LISTEN_FDS=1 exec "$@" 3<&0 </dev/null &>out"#, &words);
        let _service =
            Service(activator.stdin(OwnedFd::from(TcpListener::bind(address).unwrap())).spawn().unwrap());
        harness::eventually("the program has reported", || sandbox.read("out").matches('\n').count() >= 3);
        assert_eq!(sandbox.read("out"), expected);
    });
}
