"""Files: users' tables, `.ts` files, the UCR archive, and safe writing."""
