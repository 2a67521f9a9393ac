mod annotations;
mod lenient;
mod quantity;
mod resources;
