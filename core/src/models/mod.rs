//! A file or folder for each model, and the registry that lists them.

mod chen_yu;
mod frequency;
mod gardy_puech;
mod hypergeometric;
pub mod join_profile;
mod legendre;
pub mod model;
mod originality;
pub mod registry;
mod synopsis;
mod textbook;
