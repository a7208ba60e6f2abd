//! The thread in a pool's worker that takes the supervisor's orders.

use std::os::fd::OwnedFd;
use std::sync::mpsc;

use anyhow::{Context, Result};
use jvm::jvmti;
use os::{libc_state, socket_calls};
use registry::threads::{self, Kind};

use crate::guest::pool::sockets;
use crate::wire::channel::Channel;
use crate::wire::pool::{Heartbeat, WorkerOrder};

/// Chores hold up other threads for a moment. They follow each of the first pings, while the worker warms
/// up, and later only one ping in this many.
const PINGS_A_ROUND: u64 = 8;

pub fn start(orders: OwnedFd, reports_classes: bool) -> Result<()> {
    let thread = std::thread::Builder::new().name("launcher-pool".into());
    thread.spawn(move || obey(Channel::new(orders), reports_classes)).context("cannot create a thread")?;
    Ok(())
}

fn obey(mut supervisor: Channel<Heartbeat, WorkerOrder>, reports_classes: bool) {
    let (mut pings, mut reported_classes) = (0, 0);
    while let Ok(Some(order)) = supervisor.receive(None) {
        match order {
            WorkerOrder::StopAccepting => sockets::stop_accepting(),
            WorkerOrder::Ping => {
                pings += 1;
                let does_chores = pings < PINGS_A_ROUND || pings % PINGS_A_ROUND == 0;
                let mut classes = visit_vm(reports_classes && does_chores);
                if classes.len() <= reported_classes {
                    classes.clear();
                }
                reported_classes = reported_classes.max(classes.len());
                let _ = supervisor.send(
                    &Heartbeat { accept_calls: socket_calls::accept_calls(), classes },
                    &[],
                    None,
                );
                if does_chores {
                    // The compilers free tens of megabytes as a worker warms up, which glibc would keep.
                    libc_state::trim_heap();
                }
            }
        }
    }
}

/// Does not return while the VM is stuck at a safepoint. A VM that refuses the visit has answered too.
fn visit_vm(lists_classes: bool) -> Vec<String> {
    let (sender, classes) = mpsc::channel();
    let visit = move |env: &mut jni::Env| {
        if lists_classes {
            let _ = sender.send(jvmti::initialized_classes(env).unwrap_or_default());
        }
        Ok(())
    };
    let _ = threads::create_attached("launcher-ping", Kind::Daemon, Box::new(visit));
    classes.recv().unwrap_or_default()
}
