package io.shardgate.proxy.wire;

import com.github.luben.zstd.Zstd;
import com.github.luben.zstd.ZstdException;
import java.io.ByteArrayOutputStream;
import java.io.IOException;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import java.util.stream.Stream;
import java.util.zip.DataFormatException;
import java.util.zip.Deflater;
import java.util.zip.DeflaterOutputStream;
import java.util.zip.Inflater;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;
import org.xerial.snappy.Snappy;
import org.xerial.snappy.SnappyError;

/** The protocol's compressors. They run on an event loop, so each uses its fastest level. */
public enum Compressor {
    NOOP {
        @Override
        byte[] compress(byte[] plain) {
            return plain;
        }

        @Override
        boolean inflate(byte[] packed, byte[] out, int offset) {
            System.arraycopy(packed, 0, out, offset, Math.min(packed.length, out.length - offset));
            return packed.length == out.length - offset;
        }
    },
    SNAPPY {
        @Override
        byte[] compress(byte[] plain) throws IOException {
            return Snappy.compress(plain);
        }

        @Override
        boolean inflate(byte[] packed, byte[] out, int offset) throws IOException {
            // The library writes as much as the data says, so that is checked first.
            return Snappy.uncompressedLength(packed) == out.length - offset
                    && Snappy.uncompress(packed, 0, packed.length, out, offset) == out.length - offset;
        }
    },
    ZLIB {
        @Override
        byte[] compress(byte[] plain) throws IOException {
            Deflater deflater = new Deflater(Deflater.BEST_SPEED);
            ByteArrayOutputStream packed = new ByteArrayOutputStream();
            try {
                try (DeflaterOutputStream out = new DeflaterOutputStream(packed, deflater, 8192)) {
                    out.write(plain);
                }
                return packed.toByteArray();
            } finally {
                deflater.end();
            }
        }

        @Override
        boolean inflate(byte[] packed, byte[] out, int offset) throws IOException {
            Inflater inflater = new Inflater();
            try {
                inflater.setInput(packed);
                return inflater.inflate(out, offset, out.length - offset) == out.length - offset
                        && inflater.inflate(new byte[1]) == 0
                        && inflater.finished();
            } catch (DataFormatException e) {
                throw new IOException(e);
            } finally {
                inflater.end();
            }
        }
    },
    ZSTD {
        @Override
        byte[] compress(byte[] plain) {
            return Zstd.compress(plain, 1);
        }

        @Override
        boolean inflate(byte[] packed, byte[] out, int offset) throws IOException {
            try {
                int room = out.length - offset;
                return Zstd.decompressByteArray(out, offset, room, packed, 0, packed.length) == room;
            } catch (ZstdException e) {
                throw new IOException(e);
            }
        }
    };

    private static final Logger LOG = LoggerFactory.getLogger(Compressor.class);
    private static final Map<Compressor, Boolean> WORKS = new ConcurrentHashMap<>();

    abstract byte[] compress(byte[] plain) throws IOException;

    /** Fills the array from the offset, and says whether the data was of exactly that size. */
    abstract boolean inflate(byte[] packed, byte[] out, int offset) throws IOException;

    /** Those of a client's compressors that the router has, in the client's order. */
    public static List<String> negotiate(List<String> offered) {
        return offered.stream()
                .distinct()
                .filter(name -> Stream.of(values())
                        .anyMatch(each -> each.name().toLowerCase(Locale.ROOT).equals(name) && each.works()))
                .toList();
    }

    static Compressor withId(int id) {
        for (Compressor compressor : values()) {
            if (compressor.id() == id && compressor.works()) {
                return compressor;
            }
        }
        throw new ProtocolException("compressor " + id + " is not supported");
    }

    int id() {
        return switch (this) {
            case NOOP -> 0;
            case SNAPPY -> 1;
            case ZLIB -> 2;
            case ZSTD -> 3;
        };
    }

    /** Native code is loaded at its first use, from a temporary directory that may forbid it. */
    private boolean works() {
        return WORKS.computeIfAbsent(this, compressor -> {
            try {
                compressor.compress(new byte[1]);
                return true;
            } catch (IOException | LinkageError | SnappyError e) {
                LOG.warn("Cannot offer {} compression: {}", compressor, e.toString());
                return false;
            }
        });
    }
}
