//! Commands that change host files, and the sentinels that watch over them.

use std::fs;
use std::path::{Path, PathBuf};
use std::rc::Rc;

use odin_engine::store::Digest;
use odin_engine::text::{Diagnostic, Source};

use super::{Event, Line, Result, Session};
use crate::odin84::command::Editor;
use crate::odin84::copies::{self, Batch, Copy};
use crate::odin84::evaluation::{Cell, Status};
use crate::odin84::listing;
use crate::odin84::name::Name;
use crate::odin84::objects::{ObjectId, Recipe, World};
use crate::{paths, syntax};

impl Session {
    pub(super) fn copy(&mut self, origin: &Name, destination: &Name, line: Line) -> Result<()> {
        let folder = self.directory();
        let copy = Copy::new(
            origin,
            destination,
            line.setting(&folder),
            &mut self.objects(),
        )?;
        let mut batch = Batch::default();
        self.stage(&copy, World::Real, &mut batch)?;
        batch.commit()?;
        self.broadcast(copy.destination)
    }

    /// Tries all the copies of a script on the sentinels, and only then makes them.
    pub(super) fn guarded_copy(&mut self, script: &Source) -> Result<()> {
        let copies = copies::read(script, &self.directory(), &mut self.objects())?;
        let mut worlds = vec![World::Real];
        for (index, copy) in copies.iter().enumerate() {
            worlds.push(
                self.objects()
                    .after_copy(worlds[index], copy.origin, &copy.destination),
            );
        }
        let destinations = copies.iter().map(|copy| copy.destination.clone()).collect();
        self.check_watchers(destinations, worlds[copies.len()])
            .map_err(|fault| fault.hint("no file was changed"))?;
        let mut batch = Batch::default();
        for (copy, before) in copies.iter().zip(worlds) {
            self.stage(copy, before, &mut batch)?;
        }
        batch.commit()
    }

    fn stage(&mut self, copy: &Copy, world: World, batch: &mut Batch) -> Result<()> {
        let file = self.shown_in(copy.origin, world)?;
        if copy.destination != self.objects().sentinel_list {
            return batch.add_file(&file, &copy.destination);
        }
        let (list, folder) = {
            let origin = &self.objects()[copy.origin];
            (
                syntax::read(&file, paths::from_bytes(&origin.name))?,
                Rc::clone(&origin.origin.folder),
            )
        };
        batch.add(
            &listing::anchored(&list, &folder)?[..],
            0o666,
            &copy.destination,
        )
    }

    pub(super) fn edit(&mut self, name: &Name, editor: &Editor, line: Line) -> Result<()> {
        let object = self.resolve(name, line)?;
        let recipe = self.objects().recipe(object).clone();
        let file = match recipe {
            Recipe::Source(path) => path,
            _ => self.shown_in(object, World::Real)?,
        };
        let contents = |file: &Path| {
            file.is_file()
                .then(|| fs::read(file).ok().as_deref().map(Digest::of))
        };
        let before = contents(&file);
        let edited = self.run_editor(editor, &file);
        if contents(&file) == before {
            return edited;
        }
        if file == self.objects().sentinel_list {
            let mut batch = Batch::default();
            batch.add(
                &listing::anchored(&syntax::read(&file, &file)?, &self.directory())?[..],
                0o666,
                &file,
            )?;
            batch.commit()?;
        }
        self.broadcast(file).and(edited)
    }

    /// Rebuilds the sentinels that depend on a file which has just changed.
    fn broadcast(&mut self, changed: PathBuf) -> Result<()> {
        if !self.variables().sentinel || changed == self.objects().sentinel_list {
            return Ok(());
        }
        self.evaluation.forget();
        self.check_watchers(vec![changed], World::Real)
    }

    /// Rebuilds every sentinel, for a host command may have changed any file.
    pub(super) fn check_all_sentinels(&mut self) -> Result<()> {
        let list = self.objects().sentinels();
        self.check_sentinels(list, World::Real)
    }

    fn check_watchers(&mut self, files: Vec<PathBuf>, world: World) -> Result<()> {
        let watchers = {
            let mut objects = self.objects();
            let targets = files.into_iter().map(|file| objects.source(file)).collect();
            let list = objects.sentinels();
            objects.wrap(|_| Recipe::Watchers(targets), list)
        };
        self.check_sentinels(watchers, world)
    }

    fn check_sentinels(&mut self, list: ObjectId, world: World) -> Result<()> {
        if !self.objects().sentinel_list.exists() {
            return Ok(());
        }
        let sentinels = self
            .build_in(list, world)?
            .elements()
            .cloned()
            .unwrap_or_default();
        let whole = |&sentinel| Cell {
            object: self.objects().wrap(Recipe::Whole, sentinel),
            world,
        };
        let cells: Vec<_> = sentinels.iter().map(whole).collect();
        let mut violated = Vec::new();
        for (cell, value) in cells.iter().zip(self.evaluation.build(&cells)?) {
            let name = self.objects()[cell.object].name.clone();
            self.variables().log(
                Event::Broadcast,
                format_args!("** Checked the sentinel {name}"),
            );
            if !value.status.is_sound() {
                self.variables()
                    .errors
                    .write(&self.evaluation.messages(&[*cell], Status::Error));
                violated.push(format!("\"{name}\""));
            }
        }
        let (noun, verb) = match (violated.len(), world) {
            (0, _) => return Ok(()),
            (1, World::Real) => ("sentinel", "is"),
            (1, World::After(_)) => ("sentinel", "would be"),
            (_, World::Real) => ("sentinels", "are"),
            (_, World::After(_)) => ("sentinels", "would be"),
        };
        Err(Diagnostic::new(format!(
            "the {noun} {} {verb} violated",
            violated.join(", ")
        )))
    }
}
