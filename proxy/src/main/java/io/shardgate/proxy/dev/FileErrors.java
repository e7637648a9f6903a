package io.shardgate.proxy.dev;

import static java.util.Objects.requireNonNullElse;

import java.io.IOException;
import java.nio.file.AccessDeniedException;
import java.nio.file.FileAlreadyExistsException;
import java.nio.file.FileSystemException;
import java.nio.file.NoSuchFileException;

/** Words for file errors, whose own message is often just the path. */
public final class FileErrors {
    private FileErrors() {}

    public static String reason(IOException error) {
        if (error instanceof NoSuchFileException) {
            return "no such file or directory";
        }
        if (error instanceof AccessDeniedException) {
            return "permission denied";
        }
        if (error instanceof FileAlreadyExistsException exists) {
            return exists.getFile() + " is not a directory";
        }
        String reason = error instanceof FileSystemException system ? system.getReason() : error.getMessage();
        return requireNonNullElse(reason, error.toString());
    }
}
