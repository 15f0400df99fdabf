//! Typed indices into a [`Graph`].

use std::ops::Index;

use serde::{Deserialize, Serialize};

use super::{Graph, ObjectType, Package, Parameter, Tool};

macro_rules! graph_id {
    ($(#[$doc:meta])* $id:ident, $item:ty, $table:ident) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
        pub struct $id(u32);

        impl $id {
            pub(crate) const fn new(index: usize) -> $id {
                $id(index as u32)
            }

            /// The position in the graph's table. It holds for one graph only: never store it.
            pub const fn index(self) -> usize {
                self.0 as usize
            }
        }

        impl Index<$id> for Graph {
            type Output = $item;

            fn index(&self, id: $id) -> &$item {
                &self.$table[id.index()]
            }
        }

        impl Graph {
            /// The whole table, in order.
            pub fn $table(&self) -> impl Iterator<Item = ($id, &$item)> {
                self.$table.iter().enumerate().map(|(index, _)| ($id::new(index), &self[$id::new(index)]))
            }
        }
    };
}

graph_id!(
    /// An object type.
    TypeId, ObjectType, types
);
graph_id!(
    /// A parameter type. Ids follow the order of first mention, which is the order in names.
    ParameterId, Parameter, parameters
);
graph_id!(
    /// A tool. Of two equally good tools, the route takes the one with the lower id.
    ToolId, Tool, tools
);
graph_id!(
    /// A package.
    PackageId, Package, packages
);
