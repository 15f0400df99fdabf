//! The settings of the shared cache and of remote execution.

use std::ffi::{OsStr, OsString};
use std::str::FromStr;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use odin_engine::step::Runner;
use odin_engine::step::distributed::{HEADERS_VARIABLE, Host, SharedCache, withhold_variables};
use odin_engine::store::Cache;
use odin_remote::{Address, BuildHost, CacheUrl, Options, Relay, Server};

use super::{Definition, Form, Scope, value};

#[derive(Clone, Default)]
pub(crate) struct Remote {
    pub cache: Option<CacheUrl>,
    /// That cache as this process's own relay serves it.
    relayed: OnceLock<Arc<dyn SharedCache>>,
    /// As the user wrote them, and as they were read.
    pub build_hosts: Option<String>,
    hosts: Vec<BuildHost>,
    pub prefix: Vec<OsString>,
    pub options: Options,
}

const URL_VARIABLE: &str = "ODINREMOTE";

pub(super) const DEFINITIONS: &[Definition] = &[
    Definition {
        key: "remote",
        variable: URL_VARIABLE,
        form: Form::Url,
        scope: Scope::AllowedProject,
        default: "",
        about: "A shared cache: file:///DIR, http(s)://HOST/PATH, redis(s)://HOST, s3://BUCKET/PREFIX or grpc(s)://HOST:PORT.",
        apply: |settings, text| parse(text).map(|url| settings.remote.cache = Some(url)),
    },
    Definition {
        key: "remote_read_only",
        variable: "ODINREMOTEREADONLY",
        form: Form::Plain,
        scope: Scope::Safeguard,
        default: "false",
        about: "Take results from the shared cache, and give it none.",
        apply: |settings, text| {
            value::switch(text).map(|on| settings.remote.options.read_only = on)
        },
    },
    Definition {
        key: "build_hosts",
        variable: "ODINBUILDHOSTS",
        form: Form::List(" "),
        scope: Scope::AllowedProject,
        default: "LOCAL",
        about: "Where steps run, in order: LOCAL for one slot here, and the URLs of execution servers.",
        apply: |settings, text| {
            let text = value::text(text)?;
            settings.remote.hosts = BuildHost::list(text)?;
            settings.remote.build_hosts = Some(text.to_owned());
            Ok(())
        },
    },
    Definition {
        key: "prefix",
        variable: "ODINPREFIX",
        form: Form::Plain,
        scope: Scope::AllowedProject,
        default: "",
        about: "A command to run C and C++ compiles through when they miss, such as distcc or icecc.",
        apply: |settings, text| {
            let words =
                shell_words::split(value::text(text)?).map_err(|error| error.to_string())?;
            settings.remote.prefix = words.into_iter().map(Into::into).collect();
            Ok(())
        },
    },
    Definition {
        key: "remote_jobs",
        variable: "ODINREMOTEJOBS",
        form: Form::Plain,
        scope: Scope::Anywhere,
        default: "64",
        about: "How many steps one execution server is given at once.",
        apply: |settings, text| jobs(text).map(|jobs| settings.remote.options.jobs = jobs),
    },
    Definition {
        key: "remote_platform",
        variable: "ODINREMOTEPLATFORM",
        form: Form::List(","),
        scope: Scope::AllowedProject,
        default: "",
        about: "The properties that choose a worker, as name=value, separated by commas.",
        apply: |settings, text| {
            parse(text).map(|platform| settings.remote.options.platform = platform)
        },
    },
    Definition {
        key: "remote_timeout",
        variable: "ODINREMOTETIMEOUT",
        form: Form::Plain,
        scope: Scope::Anywhere,
        default: "2",
        about: "How many seconds a server may take to answer before it counts as down.",
        apply: |settings, text| {
            seconds(text).map(|timeout| settings.remote.options.timeout = timeout)
        },
    },
    Definition {
        key: "remote_headers",
        variable: HEADERS_VARIABLE,
        form: Form::Secret(","),
        scope: Scope::AllowedProject,
        default: "",
        about: "Headers for every request, such as tokens, as name=value, separated by commas.",
        apply: |settings, text| {
            parse(text).map(|headers| settings.remote.options.headers = headers)
        },
    },
    Definition {
        key: "remote_roots",
        variable: "ODINREMOTEROOTS",
        form: Form::Path,
        scope: Scope::AllowedProject,
        default: "",
        about: "A PEM file of the certificates to trust, in place of the system's.",
        apply: |settings, text| {
            value::path(text).map(|path| settings.remote.options.roots = Some(path))
        },
    },
    Definition {
        key: "remote_certificate",
        variable: "ODINREMOTECERT",
        form: Form::Path,
        scope: Scope::AllowedProject,
        default: "",
        about: "A PEM file of this client's certificate.",
        apply: |settings, text| {
            value::path(text).map(|path| settings.remote.options.certificate = Some(path))
        },
    },
    Definition {
        key: "remote_key",
        variable: "ODINREMOTEKEY",
        form: Form::Path,
        scope: Scope::AllowedProject,
        default: "",
        about: "A PEM file of that certificate's key, if it is not in the same file.",
        apply: |settings, text| {
            value::path(text).map(|path| settings.remote.options.key = Some(path))
        },
    },
];

impl Remote {
    /// Tells a runner of the servers. None is called until a step misses.
    pub(super) fn attach(&self, runner: &mut Runner) {
        runner.prefix.clone_from(&self.prefix);
        withhold_variables(self.secret_variables());
        if let Some(url) = &self.cache {
            let relayed = self.relayed.get().cloned();
            runner.shared = relayed.or_else(|| Some(url.open(&self.options, runner.cache())));
        }
        self.use_hosts(&self.hosts, runner);
    }

    /// A URL that could not be read may hold a password all the same.
    fn secret_variables(&self) -> Vec<&'static str> {
        let url = std::env::var_os(URL_VARIABLE).unwrap_or_default();
        let own = url
            .as_encoded_bytes()
            .contains(&b'@')
            .then_some(URL_VARIABLE);
        let others = self.cache.iter().flat_map(CacheUrl::secret_variables);
        others.copied().chain(own).collect()
    }

    /// Starts the relay for a build, which later runners use too. Without one, steps call the server.
    pub fn start_relay(&self, cache: &Cache) -> Option<Relay> {
        let relay = Relay::start(self.cache.as_ref()?, &self.options, cache).ok()?;
        self.relayed.get_or_init(|| relay.shared_cache());
        Some(relay)
    }

    /// Gives a runner the hosts in a value of `BuildHosts`, or says what is wrong with that.
    pub fn set_build_hosts(&self, text: &str, runner: &Runner) -> Result<(), String> {
        BuildHost::list(text).map(|hosts| self.use_hosts(&hosts, runner))
    }

    /// The servers of `BuildHosts`.
    pub fn executors(&self) -> impl Iterator<Item = &Address> {
        self.hosts.iter().filter_map(|host| match host {
            BuildHost::Local => None,
            BuildHost::Remote(address) => Some(address),
        })
    }

    fn use_hosts(&self, hosts: &[BuildHost], runner: &Runner) {
        let host = |host: &BuildHost| match host {
            BuildHost::Local => Host::Local,
            BuildHost::Remote(address) => {
                Host::Remote(Arc::new(self.server(address, runner.cache())))
            }
        };
        runner.set_build_hosts(hosts.iter().map(host).collect());
    }

    pub fn server(&self, address: &Address, cache: &Cache) -> Server {
        let server = Server::new(address.clone(), self.options.clone(), cache);
        match self.cache.as_ref().and_then(CacheUrl::address) {
            Some(storage) if storage != address => server.with_storage_at(storage.clone()),
            _ => server,
        }
    }
}

fn parse<T: FromStr<Err = String>>(text: &OsStr) -> Result<T, String> {
    value::text(text)?.parse()
}

fn jobs(text: &OsStr) -> Result<usize, String> {
    let jobs = value::text(text)?
        .parse()
        .ok()
        .filter(|jobs| (1..=1000).contains(jobs));
    jobs.ok_or_else(|| format!("{text:?} is not a number from 1 to 1000"))
}

fn seconds(text: &OsStr) -> Result<Duration, String> {
    let seconds = value::text(text)?
        .parse()
        .ok()
        .filter(|seconds| (0.01..=3600.0).contains(seconds));
    seconds
        .map(Duration::from_secs_f64)
        .ok_or_else(|| format!("{text:?} is not a number of seconds from 0.01 to 3600"))
}
