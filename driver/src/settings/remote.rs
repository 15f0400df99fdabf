//! The settings of the shared cache and of remote execution.

use odin_engine::step::Runner;

use super::{Definition, Form, value};

#[derive(Default)]
pub(crate) struct Remote {
    pub cache: Option<String>,
    pub build_hosts: Option<String>,
}

pub(super) const DEFINITIONS: &[Definition] = &[
    Definition {
        key: "remote",
        variable: "ODINREMOTE",
        form: Form::Plain,
        default: "",
        about: "A shared cache: grpc://host:port[/instance], or grpcs:// for TLS.",
        apply: |settings, text| {
            value::text(text).map(|url| settings.remote.cache = Some(url.into()))
        },
    },
    Definition {
        key: "build_hosts",
        variable: "ODINBUILDHOSTS",
        form: Form::List(" "),
        default: "LOCAL",
        about: "Where steps run: LOCAL, and the URLs of execution servers.",
        apply: |settings, text| {
            value::text(text).map(|hosts| settings.remote.build_hosts = Some(hosts.into()))
        },
    },
];

impl Remote {
    pub(super) fn attach(&self, _runner: &mut Runner) {}
}
