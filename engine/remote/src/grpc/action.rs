//! A job as the messages that a server runs, and its result as files again.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;

use odin_engine::step::distributed::{BlobName, Contents, Files, Finished, Job, Node};

use super::capabilities::Capabilities;
use super::storage::Storage;
use super::tree::{self, Leavings, Left, text};
use crate::blob::{Blob, from_digest, name_of};
use crate::failure::{Failure, Result};
use crate::{Platform, api};

/// Results pass through memory, so a job that leaves more than this runs locally.
const RESULT_SIZE: u64 = 1 << 30;

/// An action, and every blob that the server needs to run it.
pub(crate) struct Action<'a> {
    pub digest: api::Digest,
    pub blobs: Vec<Blob<'a>>,
}

impl<'a> Action<'a> {
    pub fn new(job: &'a Job, platform: &Platform, capabilities: Capabilities) -> Result<Self> {
        let absolute_link =
            |node: &Node| matches!(node, Node::Link(target) if target.is_absolute());
        if !capabilities.takes_absolute_links && job.inputs.values().any(absolute_link) {
            return Err(Failure::Unfit(
                "the server takes no absolute symbolic links",
            ));
        }
        let property = |(name, value)| api::platform::Property { name, value };
        let platform = api::Platform {
            properties: platform.0.iter().cloned().map(property).collect(),
        };
        let command = Blob::of_message(&command(job, &platform, capabilities)?);
        let mut blobs = Vec::new();
        let action = Blob::of_message(&api::Action {
            command_digest: Some(command.digest()),
            input_root_digest: Some(tree::encode(&job.inputs, &mut blobs)?),
            do_not_cache: true,
            platform: Some(platform),
            ..Default::default()
        });
        let digest = action.digest();
        blobs.extend([command, action]);
        Ok(Self { digest, blobs })
    }
}

// The deprecated fields are what older servers read.
#[allow(deprecated)]
fn command(
    job: &Job,
    platform: &api::Platform,
    capabilities: Capabilities,
) -> Result<api::Command> {
    let variable = |(name, value)| {
        Ok(api::command::EnvironmentVariable {
            name: text(name)?,
            value: text(value)?,
        })
    };
    // Sorted as text, which is not the order of paths.
    let outputs: BTreeSet<String> = job.outputs.iter().map(text).collect::<Result<_>>()?;
    let mut command = api::Command {
        arguments: job.arguments.iter().map(text).collect::<Result<_>>()?,
        environment_variables: job.variables.iter().map(variable).collect::<Result<_>>()?,
        platform: Some(platform.clone()),
        ..Default::default()
    };
    match capabilities.minor_version {
        0 => command.output_files.extend(outputs),
        _ => command.output_paths.extend(outputs),
    }
    Ok(command)
}

/// Downloads a job's result. Only the paths that the job asked for are accepted.
pub(crate) async fn collect(
    storage: Storage<'_>,
    job: &Job,
    result: api::ActionResult,
) -> Result<Finished> {
    let mut leavings = listed(job, &result)?;
    let tree_of = |folder: &api::OutputDirectory| from_digest(folder.tree_digest.as_ref());
    let trees: Vec<_> = result
        .output_directories
        .iter()
        .map(tree_of)
        .collect::<Result<_>>()?;
    let encoded = fetch(storage, &trees, BTreeMap::new()).await?;
    for (folder, tree) in result.output_directories.iter().zip(&trees) {
        leavings.add_tree(requested(job, &folder.path)?, &encoded[tree])?;
    }

    let stream = |digest: Option<api::Digest>, raw: &[u8]| match digest {
        Some(digest) => from_digest(Some(&digest)),
        None => Ok(name_of(raw)),
    };
    let stdout = stream(result.stdout_digest, &result.stdout_raw)?;
    let stderr = stream(result.stderr_digest, &result.stderr_raw)?;
    let files = leavings.0.values().filter_map(|left| match left {
        Left::File { name, .. } => Some(*name),
        _ => None,
    });
    let inlined = [result.stdout_raw, result.stderr_raw].map(|raw| (name_of(&raw), raw));
    let contents = fetch(
        storage,
        &Vec::from_iter(files.chain([stdout, stderr])),
        inlined.into(),
    )
    .await?;
    Ok(Finished {
        exit_code: result.exit_code,
        stdout: contents[&stdout].clone(),
        stderr: contents[&stderr].clone(),
        outputs: filled(leavings, &contents),
    })
}

/// The files and links that a result lists outright.
#[allow(deprecated)]
fn listed(job: &Job, result: &api::ActionResult) -> Result<Leavings> {
    let mut leavings = Leavings::default();
    for file in &result.output_files {
        let name = from_digest(file.digest.as_ref())?;
        leavings.add(
            requested(job, &file.path)?,
            Left::File {
                name,
                executable: file.is_executable,
            },
        )?;
    }
    let links = match &result.output_symlinks[..] {
        [] => [
            &result.output_file_symlinks[..],
            &result.output_directory_symlinks,
        ]
        .concat(),
        links => links.to_vec(),
    };
    for link in links {
        leavings.add(requested(job, &link.path)?, Left::Link(link.target.into()))?;
    }
    Ok(leavings)
}

fn requested(job: &Job, path: &str) -> Result<PathBuf> {
    job.outputs
        .iter()
        .find(|output| output.as_os_str() == path)
        .cloned()
        .ok_or(Failure::Malformed)
}

/// Adds to `known` until it has the contents for all of `names`.
async fn fetch(
    storage: Storage<'_>,
    names: &[BlobName],
    mut known: BTreeMap<BlobName, Vec<u8>>,
) -> Result<BTreeMap<BlobName, Vec<u8>>> {
    if names
        .iter()
        .fold(0, |total, name| name.size.saturating_add(total))
        > RESULT_SIZE
    {
        return Err(Failure::Unfit("the outputs are too large"));
    }
    let fetched = storage
        .fetch(
            names
                .iter()
                .copied()
                .filter(|name| !known.contains_key(name)),
        )
        .await?;
    known.extend(fetched);
    if names.iter().all(|name| known.contains_key(name)) {
        Ok(known)
    } else {
        Err(Failure::BlobLost)
    }
}

fn filled(leavings: Leavings, contents: &BTreeMap<BlobName, Vec<u8>>) -> Files {
    let node = |left| match left {
        Left::Folder => Node::Folder,
        Left::Link(target) => Node::Link(target),
        Left::File { name, executable } => Node::File {
            contents: Contents::Bytes(contents[&name].clone()),
            executable,
        },
    };
    leavings
        .0
        .into_iter()
        .map(|(path, left)| (path, node(left)))
        .collect()
}

#[cfg(test)]
mod tests {
    use prost::Message;

    use super::*;
    use crate::blob::to_digest;

    const MODERN: Capabilities = Capabilities {
        minor_version: 3,
        batch_size: 1000,
        blob_size: 1000,
        takes_results: true,
        takes_absolute_links: false,
        stores: true,
        executes: true,
    };

    fn job() -> Job {
        Job {
            arguments: vec!["true".into()],
            variables: [("b", "1"), ("B", "2")]
                .map(|(name, value)| (name.into(), value.into()))
                .into(),
            outputs: ["a/b", "a.b", "a/b"].map(PathBuf::from).into(),
            ..Job::default()
        }
    }

    #[test]
    fn an_action_is_in_canonical_form() {
        let job = job();
        let mut blobs = Action::new(&job, &"z=1,a=2,a=1".parse().unwrap(), MODERN)
            .unwrap()
            .blobs;
        let mut last = || blobs.pop().unwrap().bytes().unwrap();
        let action = api::Action::decode(&last()[..]).unwrap();
        let command = api::Command::decode(&last()[..]).unwrap();
        let properties = action.platform.unwrap().properties;
        assert!(action.do_not_cache && properties.is_sorted_by_key(|one| (&one.name, &one.value)));
        assert_eq!(command.output_paths, ["a.b", "a/b"]);
        assert_eq!(command.environment_variables[0].name, "B");
    }

    #[test]
    #[allow(deprecated)]
    fn an_old_server_gets_the_old_field_and_no_absolute_link() {
        let (mut job, old) = (
            job(),
            Capabilities {
                minor_version: 0,
                ..MODERN
            },
        );
        let command = command(&job, &api::Platform::default(), old).unwrap();
        assert!(command.output_paths.is_empty() && command.output_files == ["a.b", "a/b"]);
        job.inputs.insert("link".into(), Node::Link("/usr".into()));
        assert!(Action::new(&job, &Platform::default(), old).is_err());
    }

    #[test]
    fn a_result_may_name_only_what_was_asked_for() {
        for (path, accepted) in [
            ("a/b", true),
            ("a/b/../../c", false),
            ("/a/b", false),
            ("c", false),
        ] {
            let digest = Some(to_digest(name_of(b"")));
            let output_files = vec![api::OutputFile {
                path: path.into(),
                digest,
                ..Default::default()
            }];
            let result = api::ActionResult {
                output_files,
                ..Default::default()
            };
            assert_eq!(listed(&job(), &result).is_ok(), accepted, "{path}");
        }
    }
}
