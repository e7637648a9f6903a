package io.shardgate.proxy.security;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.ongres.scram.common.ScramFunctions;
import com.ongres.scram.common.ScramMechanism;
import com.ongres.scram.common.StringPreparation;
import io.shardgate.bson.Doc;
import io.shardgate.bson.Element;
import java.security.MessageDigest;
import java.security.NoSuchAlgorithmException;
import java.security.SecureRandom;
import java.util.Base64;
import java.util.HexFormat;
import java.util.Optional;
import java.util.stream.Stream;

/** The two kinds of SCRAM, as MongoDB uses them, and the parts of the exchange that both sides share. */
enum Mechanism {
    SHA_256(ScramMechanism.SCRAM_SHA_256, 15_000),
    SHA_1(ScramMechanism.SCRAM_SHA_1, 10_000);

    /** What a password comes to under one salt. */
    @SuppressWarnings("ArrayRecordComponent") // Keys are never compared.
    record Keys(Mechanism mechanism, byte[] salt, int iterations, byte[] clientKey, byte[] serverKey) {
        byte[] proof(String exchange) {
            ScramMechanism scram = mechanism.scram;
            return ScramFunctions.clientProof(
                    clientKey,
                    ScramFunctions.clientSignature(scram, ScramFunctions.storedKey(scram, clientKey), exchange));
        }

        byte[] signature(String exchange) {
            return ScramFunctions.serverSignature(mechanism.scram, serverKey, exchange);
        }
    }

    private static final SecureRandom RANDOM = new SecureRandom();

    private final ScramMechanism scram;
    private final int iterations;

    Mechanism(ScramMechanism scram, int iterations) {
        this.scram = scram;
        this.iterations = iterations;
    }

    static Optional<Mechanism> named(String name) {
        return Stream.of(values()).filter(each -> each.wireName().equals(name)).findFirst();
    }

    String wireName() {
        return scram.getName();
    }

    Keys freshKeys(String user, String password) {
        return keys(user, password, ScramFunctions.salt(this == SHA_1 ? 16 : 28, RANDOM), iterations);
    }

    Keys keys(String user, String password, byte[] salt, int rounds) {
        byte[] salted = this == SHA_1
                ? ScramFunctions.saltedPassword(
                        scram, StringPreparation.NO_PREPARATION, legacyDigest(user, password), salt, rounds)
                : ScramFunctions.saltedPassword(
                        scram, StringPreparation.SASL_PREPARATION, password.toCharArray(), salt, rounds);
        return new Keys(
                this, salt, rounds, ScramFunctions.clientKey(scram, salted), ScramFunctions.serverKey(scram, salted));
    }

    static String nonce() {
        return encode(ScramFunctions.salt(24, RANDOM));
    }

    static String encode(byte[] bytes) {
        return Base64.getEncoder().encodeToString(bytes);
    }

    /** The value of a message's attribute; throws {@link IllegalArgumentException} if it has none. */
    static String attribute(String message, char name) {
        return Stream.of(message.split(",", -1))
                .filter(part -> part.startsWith(name + "="))
                .map(part -> part.substring(2))
                .findFirst()
                .orElseThrow(() -> new IllegalArgumentException("a SCRAM message lacks " + name));
    }

    static byte[] binary(String message, char name) {
        return Base64.getDecoder().decode(attribute(message, name));
    }

    /** Some clients send text as base64, and the rest as bytes. */
    static String payloadOf(Doc message) {
        Element payload = message.require("payload");
        return new String(
                payload.isString() ? Base64.getDecoder().decode(payload.asString()) : payload.asBinary(), UTF_8);
    }

    private static char[] legacyDigest(String user, String password) {
        try {
            return HexFormat.of()
                    .formatHex(MessageDigest.getInstance("MD5").digest((user + ":mongo:" + password).getBytes(UTF_8)))
                    .toCharArray();
        } catch (NoSuchAlgorithmException e) {
            throw new IllegalStateException(e);
        }
    }
}
