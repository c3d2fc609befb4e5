//! Reads an OpenSSH private key from standard input with the ssh-key crate, through which
//! Multikey takes such keys, and prints it unencrypted. The argument is a test key's password.

use ssh_key::{LineEnding, PrivateKey};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mut key = PrivateKey::from_openssh(std::io::read_to_string(std::io::stdin())?)?;
    if let Some(password) = std::env::args().nth(1) {
        key = key.decrypt(password)?;
    }
    print!("{}", *key.to_openssh(LineEnding::LF)?);
    Ok(())
}
