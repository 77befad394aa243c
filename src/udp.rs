//! `udp://HOST:PORT`, where a file's name could stand.

use std::net::{SocketAddr, ToSocketAddrs};
use std::path::Path;

use crate::{Error, Result};

const SCHEME: &str = "udp:";

pub(crate) fn is_url(path: &Path) -> bool {
    let start = path.as_os_str().as_encoded_bytes().get(..SCHEME.len() + 1);
    start.is_some_and(|start| start.eq_ignore_ascii_case(b"udp:/"))
}

/// The address in a [URL](is_url). A name with both kinds of address gives its IPv4 one.
pub(crate) fn address(url: &Path) -> Result<SocketAddr> {
    let text = url.to_string_lossy();
    // ffmpeg and VLC put an @ before an address to listen on.
    let place = text[SCHEME.len()..]
        .trim_start_matches(['/', '@'])
        .trim_end_matches('/');
    let problem = match place.rsplit_once(':') {
        _ if place.contains('?') => "it takes no options; leave out the ? and what follows".into(),
        Some((host, port)) if !host.is_empty() && port.parse::<u16>().is_ok() => {
            match place
                .to_socket_addrs()
                .map(|all| all.min_by_key(SocketAddr::is_ipv6))
            {
                Ok(Some(address)) => return Ok(address),
                Ok(None) => "that host has no address".into(),
                Err(error) => format!("that host is unknown: {error}"),
            }
        }
        _ => "it needs an address and a port, as in udp://127.0.0.1:5000".into(),
    };
    Err(Error::file(url, problem))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn urls_are_read_as_ffmpeg_spells_them_but_need_an_address() {
        let read = |url: &str| address(Path::new(url)).map(|address| address.to_string());
        assert_eq!(read("udp://127.0.0.1:5000").unwrap(), "127.0.0.1:5000");
        assert_eq!(read("UDP://@[::1]:9/").unwrap(), "[::1]:9");
        for url in [
            "udp://:5000",
            "udp://@:5000",
            "udp://5000",
            "udp://127.0.0.1",
            "udp://[::1]",
        ] {
            assert!(
                read(url)
                    .unwrap_err()
                    .to_string()
                    .contains("needs an address"),
                "{url}"
            );
        }
        assert!(read("udp://127.0.0.1:5000?pkt_size=1316").is_err());
        assert!(is_url(Path::new("UDP://a:1")) && !is_url(Path::new("udp.bin")));
    }
}
