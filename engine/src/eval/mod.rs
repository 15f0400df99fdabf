//! The evaluator: brings objects up to date.
//!
//! [`Objects`] turns expressions into interned objects. Each object has a node (`node`) with its
//! state and value. The scheduler (`schedule`) works on one thread, on demand: it starts an
//! object's [`Task`], which either gives a value or says what it waits for and is started again
//! later, so nothing recurses over the object graph. Steps go to a pool of threads (`pool`) and
//! through the [`Runner`], which owns the cache of results.
//!
//! A persistent evaluator keeps derived files in `$ODINCACHE` (`home`), and its nodes from one
//! process to the next (`saved`). A change makes idle the nodes that it reaches (`verify`), and
//! only their tasks start again. A transient evaluator serves a single compiler call: it reads no
//! Odinfile, hashes nothing and leaves nothing behind.

mod browse;
mod built;
mod builtin;
pub mod compile;
mod cycle;
mod database;
mod disk;
mod home;
mod make;
mod node;
mod object;
mod place;
mod pool;
mod premises;
mod report;
mod saved;
mod schedule;
mod status;
mod target;
mod task;
mod tool;
mod verify;

#[cfg(fuzzing)]
pub(crate) use builtin::hooks::check_parts as check_hooks;

use std::ffi::OsString;
use std::io;
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::sync::Arc;

use foldhash::{HashMap, HashSet};

use crate::graph::Graph;
use crate::program::Program;
use crate::signals;
use crate::step::{Console, Runner};
pub use browse::Vertex;
pub use built::{Built, Content, File, Item};
use cycle::Cycles;
use database::{Database, Table};
use home::Home;
use node::Nodes;
use object::{Chore, Identity, ObjectId};
pub use object::{Class, Object, Objects};
use pool::Pool;
pub use pool::{Ran, processors};
pub use report::{Job, Progress, Reporter, Silent};
use saved::Saved;
use schedule::Agenda;
pub use status::{Message, Status};
use task::Work;
pub use task::{Halt, Native, Product, Task};

/// Settings that may change between requests.
#[derive(Clone, Debug)]
pub struct Options {
    /// How many tools may run at once. None is the number of processors.
    pub max_builds: Option<usize>,
    /// Whether independent steps go on after a tool has reported errors.
    pub keep_going: bool,
    /// Whether `$ODINVERBOSE` asks tools to echo their commands.
    pub verbose: bool,
    /// Variables that tools get on top of this process's environment.
    pub variables: Vec<(OsString, OsString)>,
    /// The caller's directory: absolute and physical.
    pub directory: PathBuf,
    /// Where the messages of observed tools go.
    pub console: Console,
    /// The compiler that observed tools run, if the caller has found it.
    pub program: Option<Program>,
}

/// What a caller wants of the step that makes one of its goals.
#[derive(Clone, Debug, Default)]
pub struct Delivery {
    /// Where the result goes, instead of the cache. Absolute.
    pub destination: Option<PathBuf>,
    /// The caller's own words for the step's arguments.
    pub spelling: Option<Vec<OsString>>,
    /// Why the caller did not break its call into parts, for the statistics.
    pub unsplit: Option<String>,
}

pub struct Evaluator {
    pub options: Options,
    objects: Objects,
    nodes: Nodes,
    /// What unfinished tasks keep between their attempts.
    work: HashMap<ObjectId, Work>,
    agenda: Agenda,
    cycles: Cycles,
    pool: Pool,
    home: Home,
    database: Database,
    saved: Option<Saved>,
    /// The tools of kind `Native`, by their index.
    natives: Vec<Rc<dyn Native>>,
    deliveries: HashMap<ObjectId, Delivery>,
    /// The runs that `!:redo` has marked.
    redo: HashSet<Identity>,
    /// For each target or derived file that was written, how many steps had been started by then.
    written: HashMap<ObjectId, usize>,
    /// In a transient evaluator, the steps that made each object.
    history: HashMap<ObjectId, Vec<Rc<Ran>>>,
}

impl Evaluator {
    /// An evaluator that keeps its files and its database in `cache`, which is `$ODINCACHE`.
    ///
    /// Both paths are absolute and physical.
    pub fn persistent(
        graph: Arc<Graph>,
        runner: Arc<Runner>,
        directory: PathBuf,
        cache: &Path,
    ) -> Evaluator {
        let mut evaluator = Evaluator::transient(graph, runner, directory);
        evaluator.home = Home::at(cache);
        evaluator.objects.keep_files_in(Home::files_in(cache));
        evaluator.database = Database::at(cache);
        evaluator.saved = Some(Saved::load(
            &mut evaluator.database,
            &evaluator.options.directory,
            &mut evaluator.objects,
            &mut evaluator.nodes,
        ));
        evaluator
    }

    /// An evaluator for one call. It does no I/O until a step needs it.
    pub fn transient(graph: Arc<Graph>, runner: Arc<Runner>, directory: PathBuf) -> Evaluator {
        graph.teach(&runner);
        Evaluator {
            options: Options {
                max_builds: None,
                keep_going: true,
                verbose: false,
                variables: Vec::new(),
                directory,
                console: Console::Captured,
                program: None,
            },
            objects: Objects::new(graph),
            nodes: Nodes::default(),
            work: HashMap::default(),
            agenda: Agenda::default(),
            cycles: Cycles::default(),
            pool: Pool::new(runner),
            home: Home::default(),
            database: Database::default(),
            saved: None,
            natives: Vec::new(),
            deliveries: HashMap::default(),
            redo: HashSet::default(),
            written: HashMap::default(),
            history: HashMap::default(),
        }
    }

    /// Drops all the derived objects of `cache`, which is `$ODINCACHE`, so that their tools run
    /// again. The results of observed steps stay.
    pub fn reset(cache: &Path) -> io::Result<()> {
        Home::reset(cache)
    }

    pub fn objects(&mut self) -> &mut Objects {
        &mut self.objects
    }

    /// Supplies the graph's tools of kind `Native`, in the order of their indices.
    pub fn set_natives(&mut self, natives: Vec<Rc<dyn Native>>) {
        self.natives = natives;
    }

    fn runner(&self) -> &Runner {
        &self.pool.runner
    }

    /// The folder of derived files. Trimming may delete its entries once the evaluator is gone.
    pub fn files_directory(&self) -> &Path {
        self.home.files()
    }

    /// Brings `object` up to date, with all that it holds or refers to.
    ///
    /// Sources that earlier requests read are taken as unchanged: see [`Evaluator::test_all`].
    /// A signal ends the request early, and stays in [`signals::received`].
    pub fn request(&mut self, object: Object, reporter: &mut dyn Reporter) -> Built {
        let _signals = signals::hold();
        self.begin();
        let whole = self.objects.chore(Chore::Whole, object.id);
        if !self.is_up_to_date(whole) {
            self.bring_up_to_date(&[whole], reporter);
            self.note_request(object);
        }
        let built = self.built(object);
        self.end();
        built
    }

    /// Brings several objects up to date side by side, each with its own [`Delivery`].
    pub fn deliver(
        &mut self,
        goals: Vec<(Object, Delivery)>,
        reporter: &mut dyn Reporter,
    ) -> Vec<Built> {
        self.begin();
        let objects: Vec<Object> = goals.iter().map(|(object, _)| *object).collect();
        for (object, delivery) in goals {
            if self.objects.class_of(object) == Class::Reference {
                self.evaluate(&[object.id], reporter);
            }
            let goal = self.nodes[object.id].referent().unwrap_or(object);
            self.deliveries.insert(goal.id, delivery);
        }
        let wholes = objects
            .iter()
            .map(|object| self.objects.chore(Chore::Whole, object.id));
        let wholes: Vec<ObjectId> = wholes.collect();
        self.bring_up_to_date(&wholes, reporter);
        let built = objects.iter().map(|&object| self.built(object)).collect();
        self.end();
        built
    }

    /// Forgets every value, so that the next request looks at everything again.
    pub fn forget(&mut self) {
        self.objects.ids().for_each(|id| self.nodes.make_idle(id));
        self.history.clear();
    }

    fn begin(&mut self) {
        if let Some(cache) = self.home.cache().filter(|_| self.home.is_outdated()) {
            self.home = Home::at(cache);
            self.forget();
        }
        self.pool
            .set_width(self.options.max_builds, self.options.keep_going);
        self.agenda.restart();
        self.restart_cycles();
        let marked = self.database.rows::<()>(Table::Redo).into_iter();
        self.redo = marked.map(|(identity, ())| identity).collect();
        if !self.redo.is_empty() {
            let is_marked = |&id: &ObjectId| self.redo.contains(&self.objects.identity(id));
            let marked: Vec<_> = self.objects.ids().filter(is_marked).collect();
            self.nodes.invalidate(&marked);
        }
    }

    /// Drops the values that must not outlast a request, and saves the others.
    fn end(&mut self) {
        self.nodes.invalidate(&self.agenda.take_untrusted());
        if let Some(saved) = &mut self.saved {
            saved.save(&mut self.database, &self.objects, &mut self.nodes);
        }
    }

    fn is_persistent(&self) -> bool {
        self.home.cache().is_some()
    }

    /// Where an object's file is, or would be.
    fn path(&self, id: ObjectId) -> PathBuf {
        self.objects.path(id, |id| {
            let delivery = self.deliveries.get(&id);
            let destination = delivery.and_then(|delivery| delivery.destination.clone());
            destination.unwrap_or_else(|| self.home.files().join(self.objects.file_name(id)))
        })
    }

    /// Where the relative names in an object's text start.
    fn directory_of(&self, id: ObjectId) -> PathBuf {
        self.objects
            .home(id)
            .unwrap_or_else(|| self.options.directory.clone())
    }
}

impl Drop for Evaluator {
    fn drop(&mut self) {
        if self.is_persistent() && self.agenda.has_grown_cache {
            self.home = Home::default();
            // A cache that stays too large is trimmed by the next process.
            let _ = self.pool.runner.cache().keep_to_limit();
        }
    }
}
