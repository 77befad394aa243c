//! A build without the feature `soapy`.

use crate::scratch::Scratch;

#[test]
fn asking_for_a_radio_says_how_to_get_them() {
    let scratch = Scratch::new();
    scratch.refuses("radios", "--features soapy");
    scratch.refuses("rx --radio hackrf --freq 915M", "libsoapysdr-dev");
}
