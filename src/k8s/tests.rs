mod annotations;
mod quantity;
mod resources;
