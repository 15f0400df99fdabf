//! Servers' URLs, and lists of build hosts.

use std::fmt;
use std::net::IpAddr;
use std::str::FromStr;

use winnow::ascii::digit1;
use winnow::combinator::{alt, opt, preceded};
use winnow::error::EmptyError;
use winnow::prelude::*;
use winnow::token::take_while;

/// The protocol reserves these as parts of resource names.
const RESERVED: [&str; 7] = [
    "blobs",
    "uploads",
    "actions",
    "actionResults",
    "operations",
    "capabilities",
    "compressed-blobs",
];

/// `grpc://host[:port][/instance]`, or `grpcs://` for TLS.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Address {
    pub(crate) tls: bool,
    /// As in a URL: an IPv6 address keeps its brackets.
    pub(crate) host: String,
    pub(crate) port: u16,
    pub(crate) instance: String,
}

/// One entry of `BuildHosts`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum BuildHost {
    Local,
    Remote(Address),
}

impl FromStr for Address {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        // Such a text may hold a password, so it is not quoted.
        if text.contains(['@', '?']) {
            return Err(
                "a server's URL takes no user name or query; send tokens as headers".into(),
            );
        }
        let address = address.parse(text).map_err(|_| {
            format!(
                "{text:?} is not a server's URL; write grpc://host:port[/instance] or grpcs://..."
            )
        })?;
        match address
            .instance
            .split('/')
            .find(|part| RESERVED.contains(part))
        {
            Some(part) => Err(format!("an instance's name cannot have {part:?} as a part")),
            None => Ok(address),
        }
    }
}

impl Address {
    /// Whether others on the network can read what is sent to it.
    pub fn is_exposed(&self) -> bool {
        !self.tls && !is_loopback(&self.host)
    }
}

/// Whether a host, as a URL spells it, is this machine.
pub(crate) fn is_loopback(host: &str) -> bool {
    let number = host.trim_matches(['[', ']']).parse::<IpAddr>();
    host == "localhost" || number.is_ok_and(|number| number.is_loopback())
}

fn address(input: &mut &str) -> Result<Address, EmptyError> {
    let tls = alt(("grpcs://".value(true), "grpc://".value(false))).parse_next(input)?;
    let name = take_while(1.., ('a'..='z', 'A'..='Z', '0'..='9', '-', '.', '_'));
    let ipv6 = (
        '[',
        take_while(2.., ('a'..='f', 'A'..='F', '0'..='9', ':', '.')),
        ']',
    )
        .take();
    let host = alt((name, ipv6)).parse_next(input)?;
    let port = opt(preceded(':', digit1.parse_to())).parse_next(input)?;
    let instance = opt(preceded('/', take_while(0.., '!'..='~'))).parse_next(input)?;
    Ok(Address {
        tls,
        host: host.to_owned(),
        port: port.unwrap_or(if tls { 443 } else { 80 }),
        instance: instance.unwrap_or_default().trim_matches('/').to_owned(),
    })
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let scheme = if self.tls { "grpcs" } else { "grpc" };
        write!(f, "{scheme}://{}:{}", self.host, self.port)?;
        if !self.instance.is_empty() {
            write!(f, "/{}", self.instance)?;
        }
        Ok(())
    }
}

impl BuildHost {
    /// Reads `LOCAL` and URLs, separated by blanks or by colons that stand alone.
    pub fn list(text: &str) -> Result<Vec<Self>, String> {
        let words = text.split_whitespace().filter(|&word| word != ":");
        let host = |word: &str| match word {
            "LOCAL" => Ok(Self::Local),
            url => url.parse().map(Self::Remote),
        };
        words.map(host).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn urls_come_back_in_full() {
        for (text, full) in [
            ("grpc://cache", "grpc://cache:80"),
            ("grpcs://cache.test/", "grpcs://cache.test:443"),
            ("grpc://[::1]:9092/team/main", "grpc://[::1]:9092/team/main"),
        ] {
            assert_eq!(text.parse::<Address>().unwrap().to_string(), full);
        }
    }

    #[test]
    fn only_plain_traffic_that_leaves_this_machine_is_exposed() {
        let urls = [
            "grpc://a",
            "grpcs://a",
            "grpc://localhost",
            "grpc://[::1]",
            "grpc://127.0.0.2",
        ];
        assert_eq!(
            urls.map(|url| url.parse::<Address>().unwrap().is_exposed()),
            [true, false, false, false, false]
        );
    }

    #[test]
    fn bad_urls_are_refused_and_passwords_are_not_quoted() {
        for text in [
            "",
            "cache:1",
            "http://a",
            "grpc://",
            "grpc://a:65536",
            "grpc://a/x/blobs",
        ] {
            assert!(text.parse::<Address>().is_err(), "{text}");
        }
        let error = "grpcs://me:hunter2@cache".parse::<Address>().unwrap_err();
        assert!(!error.contains("hunter2"), "{error}");
    }

    #[test]
    fn hosts_are_separated_by_blanks_or_lone_colons() {
        let remote = BuildHost::Remote("grpc://a:1".parse().unwrap());
        let hosts = BuildHost::list("LOCAL : grpc://a:1\tLOCAL").unwrap();
        assert_eq!(hosts, [BuildHost::Local, remote, BuildHost::Local]);
    }

    proptest::proptest! {
        #![proptest_config(proptest::test_runner::Config {
            rng_seed: proptest::test_runner::RngSeed::Fixed(1),
            failure_persistence: None,
            ..Default::default()
        })]

        #[test]
        fn an_accepted_url_reads_back_the_same(
            parts in proptest::collection::vec(proptest::sample::select(
                &["a", "1", ":", ":9", "/", "[::1]", ".", "é", " "][..]
            ), 0..6)
        ) {
            if let Ok(address) = format!("grpc://{}", parts.concat()).parse::<Address>() {
                assert_eq!(address.to_string().parse(), Ok(address));
            }
        }
    }
}
