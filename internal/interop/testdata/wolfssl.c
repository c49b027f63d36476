/* SAKKE and ECCSI by wolfSSL, as a peer for the tests and the benchmarks.
 *
 *     cc -O2 -o wolfssl wolfssl.c -lwolfssl
 *
 * wolfssl check   reads lines of  Z KPAK id RSK SSK PVT data message signature
 *                 and answers     rsk-valid pair-valid signature-valid secret
 * wolfssl make    reads lines of  id secret message
 *                 and answers     Z KPAK RSK SSK PVT data signature
 * wolfssl time encapsulate|issue|open COUNT
 *                 prints the seconds of processor time that COUNT of them took
 *
 * Octets are in hexadecimal. A secret that does not open is "-".
 */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include <wolfssl/options.h>
#include <wolfssl/wolfcrypt/eccsi.h>
#include <wolfssl/wolfcrypt/random.h>
#include <wolfssl/wolfcrypt/sakke.h>

#define SHA WC_HASH_TYPE_SHA256
#define POINT 257
#define SECRET 16
/* How many identities "make" serves before it changes the master keys. */
#define PER_MASTER 25

#define MUST(call)                                        \
    do {                                                  \
        int failure = (call);                             \
        if (failure != 0) {                               \
            fprintf(stderr, "%s: %d\n", #call, failure);  \
            exit(1);                                      \
        }                                                 \
    } while (0)

typedef struct {
    byte b[2048];
    word32 n;
} octets;

static WC_RNG rng;

/* An empty value for wolfSSL to write to: it wants the exact size in n. */
static octets sized(word32 n) { return (octets){.n = n}; }

static int get(octets *o) {
    char word[2 * sizeof o->b + 1];
    if (scanf("%4096s", word) != 1)
        return 0;
    for (o->n = 0; o->n < strlen(word) / 2; o->n++)
        sscanf(word + 2 * o->n, "%2hhx", &o->b[o->n]);
    return 1;
}

static void put(const octets *o) {
    for (word32 i = 0; i < o->n; i++)
        printf("%02x", o->b[i]);
    putchar(' ');
}

/* A key object that has validated or encapsulated makes invalid RSKs, so each
 * use gets its own. */
static void sakke_public(SakkeKey *key, const octets *z) {
    MUST(wc_InitSakkeKey_ex(key, 128, ECC_SAKKE_1, NULL, INVALID_DEVID));
    MUST(wc_ImportSakkePublicKey(key, z->b, z->n, 1));
}

static octets sakke_master(SakkeKey *key) {
    octets z = sized(POINT);
    MUST(wc_InitSakkeKey_ex(key, 128, ECC_SAKKE_1, NULL, INVALID_DEVID));
    MUST(wc_MakeSakkeKey(key, &rng));
    MUST(wc_ExportSakkePublicKey(key, z.b, &z.n, 0));
    return z;
}

static octets encapsulate(SakkeKey *key, const octets *id, const octets *secret) {
    octets data = sized(POINT + SECRET);
    word16 size = POINT;
    memcpy(data.b + POINT, secret->b, SECRET);
    MUST(wc_SetSakkeIdentity(key, id->b, id->n));
    MUST(wc_MakeSakkeEncapsulatedSSV(key, SHA, data.b + POINT, SECRET, data.b, &size));
    return data;
}

static int open_data(SakkeKey *key, const octets *data, octets *secret) {
    *secret = sized(SECRET);
    memcpy(secret->b, data->b + POINT, SECRET);
    return wc_DeriveSakkeSSV(key, SHA, secret->b, SECRET, data->b, POINT);
}

static void set_signer(EccsiKey *key, const octets *id, ecc_point *pvt) {
    byte hash[WC_MAX_DIGEST_SIZE], size = sizeof hash;
    MUST(wc_HashEccsiId(key, SHA, id->b, id->n, pvt, hash, &size));
    MUST(wc_SetEccsiHash(key, hash, size));
}

static void check(void) {
    octets z, kpak, id, rsk, ssk, pvt, data, message, signature, secret;
    while (get(&z) && get(&kpak) && get(&id) && get(&rsk) && get(&ssk) && get(&pvt) && get(&data) &&
           get(&message) && get(&signature)) {
        SakkeKey sakke;
        EccsiKey eccsi;
        ecc_point *point = wc_ecc_new_point(), *token = wc_ecc_new_point();
        mp_int scalar;
        int rsk_valid = 0, pair_valid = 0, verified = 0;

        sakke_public(&sakke, &z);
        MUST(wc_DecodeSakkeRsk(&sakke, rsk.b, rsk.n, point));
        MUST(wc_ValidateSakkeRsk(&sakke, id.b, id.n, point, &rsk_valid));
        MUST(wc_SetSakkeRsk(&sakke, point, NULL, 0));
        MUST(wc_SetSakkeIdentity(&sakke, id.b, id.n));
        int failed = open_data(&sakke, &data, &secret);

        MUST(mp_init(&scalar));
        MUST(wc_InitEccsiKey(&eccsi, NULL, INVALID_DEVID));
        MUST(wc_ImportEccsiPublicKey(&eccsi, kpak.b, kpak.n, 0));
        MUST(wc_DecodeEccsiSsk(&eccsi, ssk.b, ssk.n, &scalar));
        MUST(wc_DecodeEccsiPvt(&eccsi, pvt.b, pvt.n, token));
        MUST(wc_ValidateEccsiPair(&eccsi, SHA, id.b, id.n, &scalar, token, &pair_valid));
        MUST(wc_DecodeEccsiPvtFromSig(&eccsi, signature.b, signature.n, token));
        set_signer(&eccsi, &id, token);
        MUST(wc_VerifyEccsiHash(&eccsi, SHA, message.b, message.n, signature.b, signature.n, &verified));

        printf("%d %d %d ", rsk_valid, pair_valid, verified);
        if (failed)
            putchar('-');
        else
            put(&secret);
        putchar('\n');
        wc_FreeSakkeKey(&sakke);
        wc_FreeEccsiKey(&eccsi);
        wc_ecc_del_point(point);
        wc_ecc_del_point(token);
    }
}

/* Answers up to PER_MASTER lines under new master keys, and says whether more may follow. */
static int make_some(void) {
    SakkeKey master, sender;
    EccsiKey authority, signer;
    octets z = sakke_master(&master), kpak = sized(65), id, secret, message;
    ecc_point *point = wc_ecc_new_point(), *token = wc_ecc_new_point();
    mp_int scalar;
    int served;

    sakke_public(&sender, &z);
    MUST(mp_init(&scalar));
    MUST(wc_InitEccsiKey(&authority, NULL, INVALID_DEVID));
    MUST(wc_MakeEccsiKey(&authority, &rng));
    MUST(wc_ExportEccsiPublicKey(&authority, kpak.b, &kpak.n, 0));
    for (served = 0; served < PER_MASTER && get(&id) && get(&secret) && get(&message); served++) {
        octets rsk = sized(POINT), ssk = sized(32), pvt = sized(65), signature = sized(129);
        octets data = encapsulate(&sender, &id, &secret);
        MUST(wc_MakeSakkeRsk(&master, id.b, id.n, point));
        MUST(wc_EncodeSakkeRsk(&master, point, rsk.b, &rsk.n, 0));
        MUST(wc_MakeEccsiPair(&authority, &rng, SHA, id.b, id.n, &scalar, token));
        MUST(wc_EncodeEccsiSsk(&authority, &scalar, ssk.b, &ssk.n));
        MUST(wc_EncodeEccsiPvt(&authority, token, pvt.b, &pvt.n, 0));

        MUST(wc_InitEccsiKey(&signer, NULL, INVALID_DEVID));
        MUST(wc_ImportEccsiPublicKey(&signer, kpak.b, kpak.n, 1));
        set_signer(&signer, &id, token);
        MUST(wc_SetEccsiPair(&signer, &scalar, token));
        MUST(wc_SignEccsiHash(&signer, &rng, SHA, message.b, message.n, signature.b, &signature.n));
        wc_FreeEccsiKey(&signer);

        put(&z), put(&kpak), put(&rsk), put(&ssk), put(&pvt), put(&data), put(&signature);
        putchar('\n');
    }
    wc_FreeSakkeKey(&master);
    wc_FreeSakkeKey(&sender);
    wc_FreeEccsiKey(&authority);
    wc_ecc_del_point(point);
    wc_ecc_del_point(token);
    return served == PER_MASTER;
}

/* Round 0 is not timed: in it wolfSSL fills whatever it keeps for the next. */
static void measure(const char *work, int count) {
    SakkeKey master, user;
    octets z = sakke_master(&master), id = sized(32), secret = sized(SECRET), data;
    ecc_point *rsk = wc_ecc_new_point();
    word32 size = 0;
    byte *table = NULL;
    clock_t began = 0;

    sakke_public(&user, &z);
    MUST(wc_RNG_GenerateBlock(&rng, id.b, id.n));
    MUST(wc_MakeSakkeRsk(&master, id.b, id.n, rsk));
    data = encapsulate(&user, &id, &secret);
    /* Some builds can speed up opening with a table; in the others its size is 0. */
    wc_GenerateSakkeRskTable(&user, rsk, NULL, &size);
    if (size > 0)
        MUST(wc_GenerateSakkeRskTable(&user, rsk, table = malloc(size), &size));
    MUST(wc_SetSakkeRsk(&user, rsk, table, size));

    for (int round = 0; round <= count; round++) {
        if (round == 1)
            began = clock();
        if (strcmp(work, "open") == 0) {
            MUST(open_data(&user, &data, &secret));
            continue;
        }
        MUST(wc_RNG_GenerateBlock(&rng, id.b, id.n));
        if (strcmp(work, "issue") == 0)
            MUST(wc_MakeSakkeRsk(&master, id.b, id.n, rsk));
        else if (strcmp(work, "encapsulate") == 0)
            encapsulate(&user, &id, &secret);
        else
            exit(2);
    }
    printf("%f\n", (double)(clock() - began) / CLOCKS_PER_SEC);
}

int main(int argc, char **argv) {
    MUST(wolfCrypt_Init());
    MUST(wc_InitRng(&rng));
    if (argc == 2 && strcmp(argv[1], "check") == 0)
        check();
    else if (argc == 2 && strcmp(argv[1], "make") == 0)
        while (make_some()) {
        }
    else if (argc == 4 && strcmp(argv[1], "time") == 0 && atoi(argv[3]) > 0)
        measure(argv[2], atoi(argv[3]));
    else {
        fputs("usage: wolfssl check | make | time encapsulate|issue|open COUNT\n", stderr);
        return 2;
    }
    return 0;
}
