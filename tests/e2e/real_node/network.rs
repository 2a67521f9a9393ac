//! The link between the test's own network and the guest, and the cluster's DNS.

use std::{
    net::{Ipv4Addr, UdpSocket},
    thread,
};

use crate::harness::{FIRST_SERVICE, namespaces::is_in_own_network, run, tool};

pub const HOST: Ipv4Addr = FIRST_SERVICE;
pub const GUEST: Ipv4Addr = Ipv4Addr::new(10, 96, 0, 100);
pub const PODS: &str = "10.97.0.0/24";
pub const TAP: &str = "guest";

pub fn set_up() {
    assert!(is_in_own_network());
    for command in [
        format!("tuntap add {TAP} mode tap"),
        format!("address add {HOST}/24 dev {TAP}"),
        format!("link set {TAP} up"),
        format!("route add {PODS} via {GUEST}"),
    ] {
        run(tool("ip").args(command.split(' ')));
    }
    let socket = UdpSocket::bind((HOST, 53)).unwrap();
    thread::spawn(move || {
        let mut query = [0; 512];
        while let Ok((length, peer)) = socket.recv_from(&mut query) {
            answer(&query[..length]).inspect(|answer| _ = socket.send_to(answer, peer));
        }
    });
}

/// The one name that is known is that of the README's Prometheus.
fn answer(query: &[u8]) -> Option<Vec<u8>> {
    const HEADER: usize = 12;
    const NO_SUCH_NAME: u8 = 3;
    let (header, rest) = query.split_at_checked(HEADER)?;
    let (name, kind) = rest.split_at(rest.iter().position(|byte| *byte == 0)? + 1);
    let is_known = name == b"\x13prometheus-operated\x0amonitoring\x03svc\x07cluster\x05local\0";
    let (kind, has_address) = (kind.get(..4)?, is_known && kind.starts_with(&[0, 1]));
    let flags = [0x81, 0x80 | if is_known { 0 } else { NO_SUCH_NAME }];
    let mut answer = [&header[..2], &flags, &[0, 1, 0, has_address.into(), 0, 0, 0, 0], name, kind].concat();
    if has_address {
        answer.extend([name, kind, &60_u32.to_be_bytes(), &4_u16.to_be_bytes(), &HOST.octets()].concat());
    }
    Some(answer)
}
