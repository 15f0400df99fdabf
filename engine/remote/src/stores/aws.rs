//! Where the AWS tools find their region, endpoint and keys: variables first, then a profile.

use std::collections::BTreeMap;
use std::fs;
use std::path::PathBuf;

use object_store::aws::AmazonS3ConfigKey as Key;

/// The variables by which a platform hands out passing keys, as `object_store` names them.
const ROLE_VARIABLES: [(&str, Key); 8] = [
    ("AWS_WEB_IDENTITY_TOKEN_FILE", Key::WebIdentityTokenFile),
    (
        "AWS_CONTAINER_CREDENTIALS_RELATIVE_URI",
        Key::ContainerCredentialsRelativeUri,
    ),
    (
        "AWS_CONTAINER_CREDENTIALS_FULL_URI",
        Key::ContainerCredentialsFullUri,
    ),
    ("AWS_EC2_METADATA_SERVICE_ENDPOINT", Key::MetadataEndpoint),
    ("AWS_ROLE_ARN", Key::RoleArn),
    ("AWS_ROLE_SESSION_NAME", Key::RoleSessionName),
    ("AWS_ENDPOINT_URL_STS", Key::StsEndpoint),
    (
        "AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE",
        Key::ContainerAuthorizationTokenFile,
    ),
];

pub(super) struct Account {
    pub region: String,
    /// Another server than Amazon's.
    pub endpoint: Option<String>,
    /// How to come by keys. With none, requests go unsigned.
    pub keys: Option<Vec<(Key, String)>>,
}

impl Account {
    pub fn read(variable: &dyn Fn(&str) -> Option<String>) -> Result<Self, String> {
        let profile = profile(variable)?;
        let setting = |variables: &[&str], key: &str| {
            let set = variables.iter().find_map(|name| variable(name));
            set.or_else(|| profile.get(key).cloned())
        };
        let endpoint = setting(&["AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL"], "endpoint_url");
        let keys = fixed_keys(variable)
            .or_else(|| fixed_keys(&|name| profile.get(&name.to_lowercase()).cloned()))
            .or_else(|| role(variable, endpoint.is_none()));
        let region = setting(&["AWS_REGION", "AWS_DEFAULT_REGION"], "region");
        let region = region.unwrap_or_else(|| "us-east-1".into());
        // These go into headers.
        let texts = keys
            .iter()
            .flatten()
            .filter(|(key, _)| matches!(key, Key::AccessKeyId | Key::Token));
        let is_word = |text: &String| text.bytes().all(|byte| byte.is_ascii_graphic());
        if !texts.map(|(_, text)| text).chain([&region]).all(is_word) {
            return Err(
                "the region, the key's id or the token holds a blank or a stray character".into(),
            );
        }
        Ok(Self {
            region,
            endpoint,
            keys,
        })
    }
}

fn fixed_keys(value: &dyn Fn(&str) -> Option<String>) -> Option<Vec<(Key, String)>> {
    let mut keys = vec![
        (Key::AccessKeyId, value("AWS_ACCESS_KEY_ID")?),
        (Key::SecretAccessKey, value("AWS_SECRET_ACCESS_KEY")?),
    ];
    keys.extend(value("AWS_SESSION_TOKEN").map(|token| (Key::Token, token)));
    Some(keys)
}

/// With no other source, `object_store` asks the instance's metadata service. Its keys are for
/// Amazon, so for another server that is done only if a variable names the service.
fn role(variable: &dyn Fn(&str) -> Option<String>, is_amazon: bool) -> Option<Vec<(Key, String)>> {
    let value = |&(name, key): &(&str, Key)| Some((key, variable(name)?));
    let settings = Vec::from_iter(ROLE_VARIABLES.iter().filter_map(value));
    let has = |wanted| settings.iter().any(|&(key, _)| key == wanted);
    let from_platform = has(Key::WebIdentityTokenFile) && has(Key::RoleArn)
        || has(Key::ContainerCredentialsRelativeUri)
        || has(Key::ContainerCredentialsFullUri) && has(Key::ContainerAuthorizationTokenFile);
    let disabled =
        variable("AWS_EC2_METADATA_DISABLED").is_some_and(|it| it.eq_ignore_ascii_case("true"));
    let from_instance = !disabled && (is_amazon || has(Key::MetadataEndpoint));
    (from_platform || from_instance).then_some(settings)
}

/// The chosen profile's keys in `~/.aws/config` and `~/.aws/credentials`.
fn profile(variable: &dyn Fn(&str) -> Option<String>) -> Result<BTreeMap<String, String>, String> {
    let read = |chooser: &str, name: &str| {
        let in_home = || Some(PathBuf::from(variable("HOME")?).join(".aws").join(name));
        let path = variable(chooser).map(PathBuf::from).or_else(in_home);
        let bytes = path
            .and_then(|path| fs::read(path).ok())
            .unwrap_or_default();
        String::from_utf8_lossy(&bytes).into_owned()
    };
    let chosen = variable("AWS_PROFILE");
    let name = chosen.as_deref().unwrap_or("default");
    let mut keys = section(&read("AWS_CONFIG_FILE", "config"), name);
    keys.extend(section(
        &read("AWS_SHARED_CREDENTIALS_FILE", "credentials"),
        name,
    ));
    match keys.is_empty() && name != "default" {
        true => Err(format!("there is no AWS profile {name:?}")),
        false => Ok(keys),
    }
}

fn section(text: &str, name: &str) -> BTreeMap<String, String> {
    let (mut keys, mut inside) = (BTreeMap::new(), false);
    for line in text.trim_start_matches('\u{feff}').lines().map(str::trim) {
        if let Some((header, _)) = line.strip_prefix('[').and_then(|rest| rest.split_once(']')) {
            inside = header.strip_prefix("profile ").unwrap_or(header).trim() == name;
        } else if let (true, Some((key, value))) = (inside, line.split_once('=')) {
            keys.insert(key.trim().to_lowercase(), value.trim().to_owned());
        }
    }
    keys
}

#[cfg(test)]
mod tests {
    use super::*;

    /// This only reads settings: nothing here makes a request.
    fn account(variables: &[(&str, &str)]) -> Result<Account, String> {
        let variables = BTreeMap::from_iter(variables.iter().copied());
        Account::read(&|name| variables.get(name).map(|&value| value.into()))
    }

    #[test]
    fn the_instance_is_asked_only_for_amazon_or_by_name() {
        let own = ("AWS_ENDPOINT_URL", "http://127.0.0.1:1");
        let service = ("AWS_EC2_METADATA_SERVICE_ENDPOINT", "http://127.0.0.1:2");
        let half = ("AWS_CONTAINER_CREDENTIALS_FULL_URI", "http://127.0.0.1:3");
        let signs = |variables: &[_]| account(variables).unwrap().keys.is_some();
        assert!(signs(&[]) && signs(&[own, service]));
        assert!(
            !signs(&[own]) && !signs(&[own, half]) && !signs(&[own, ("AWS_ACCESS_KEY_ID", "a")])
        );
        assert!(!signs(&[("AWS_EC2_METADATA_DISABLED", "TRUE")]));
    }

    #[test]
    fn variables_come_before_the_chosen_profile() {
        let home = tempfile::tempdir().unwrap();
        let write = |name, text| fs::write(home.path().join(".aws").join(name), text).unwrap();
        fs::create_dir(home.path().join(".aws")).unwrap();
        write(
            "config",
            "[default]\nregion = a\n[profile ci]\r\nregion=b\r\nendpoint_url = c\r\n",
        );
        write(
            "credentials",
            "[ci]\n# aws_session_token = old\naws_access_key_id = d\naws_secret_access_key = e=\n",
        );
        let home = ("HOME", home.path().to_str().unwrap());

        let ci = account(&[home, ("AWS_PROFILE", "ci"), ("AWS_REGION", "f")]).unwrap();
        assert_eq!((&*ci.region, ci.endpoint.as_deref()), ("f", Some("c")));
        let keys = [
            (Key::AccessKeyId, "d".into()),
            (Key::SecretAccessKey, "e=".into()),
        ];
        assert_eq!(ci.keys.unwrap(), keys);
        assert_eq!(account(&[home]).unwrap().region, "a");
        assert!(account(&[home, ("AWS_PROFILE", "none")]).is_err());
        assert!(account(&[home, ("AWS_REGION", "a\nb")]).is_err());
    }
}
