"""The multicodec numbers that say what kind of key a Multikey holds."""

import enum


class MultikeyCodec(enum.IntEnum):
    """The codecs that we know. A Multikey may carry any other number too."""

    ED25519_PUB = 0xED
    SECP256K1_PUB = 0xE7
    P256_PUB = 0x1200
    P384_PUB = 0x1201
    P521_PUB = 0x1202
    RSA_PUB = 0x1205
    ED25519_PRIV = 0x1300
    SECP256K1_PRIV = 0x1301
    RSA_PRIV = 0x1305
    P256_PRIV = 0x1306
    P384_PRIV = 0x1307
    P521_PRIV = 0x1308
    AES_128 = 0xA0
    AES_192 = 0xA1
    AES_256 = 0xA2
    CHACHA_128 = 0xA3
    CHACHA_256 = 0xA4


SECRET_SIZES: dict[int, int] = {
    MultikeyCodec.AES_128: 16,
    MultikeyCodec.AES_192: 24,
    MultikeyCodec.AES_256: 32,
    MultikeyCodec.CHACHA_128: 16,
    MultikeyCodec.CHACHA_256: 32,
}
