// SPDX-License-Identifier: GPL-2.0-only
#include <fmt/core.h>

#include "cli/manual/manual.hpp"

namespace qufs::cli {
namespace {

constexpr const char* kHead = R"(.TH QUFS 1 "" qufs "User Commands"
.SH NAME
qufs \- history, snapshots, views and repair for a directory that is mounted through qufs
.SH SYNOPSIS
.B qufs
.I COMMAND
.RI [ OPERAND ...]
.RI [ OPTION ...]
.SH DESCRIPTION
.B qufs
administers a mount that
.BR mount.qufs (8)
has made.
.I MNT
is any path in the mount.
It defaults to the working directory, or else to the only qufs mount.
Whatever changes a whole mount needs
.BR CAP_SYS_ADMIN .
.PP
Every command takes
.BR \-\-help ,
and
.B \-\-json
for output that scripts can read.
.SH COMMANDS
)";

constexpr const char* kTail = R"(.SH VIEWS
For a directory
.IR X ,
these names are never listed, and any program can use them.
.TP
.IB X .quFile.versions
Every version of every file.
.TP
.IB X .quFile.yesterday\fR,\fP\  X .quFile.at\- TIME
The tree at that time.
.TP
.IB X .quFile.snap\- NAME
The tree in a snapshot.
.TP
.IB X .quFile.redacted
The tree as an untrusted caller sees it.
.TP
.IB X .quFile.raw
Representations as they are stored.
.SH EXIT STATUS
0 when done, 1 on failure, and 2 for a malformed command line.
.SH SEE ALSO
.BR mount.qufs (8),
.BR qufsd (8),
and the manual in the directory
.I share/doc/qufs
of the installation.
)";

std::string roff(std::string_view text) {
    std::string escaped;
    for (const char character : text) {
        switch (character) {
            case '-':
                escaped += R"(\-)";
                break;
            case '\\':
                escaped += R"(\e)";
                break;
            case '\'':
                escaped += R"(\(aq)";
                break;
            default:
                escaped += character;
        }
    }
    return escaped;
}

}  // namespace

std::string manual_page(const std::vector<Command>& table) {
    std::string page = kHead;
    for (const Command& command : table) {
        page += fmt::format(".TP\n\\fBqufs {}\\fR {}\n{}.\n.RS\n", roff(command.name),
                            roff(command.operands), roff(command.summary));
        for (const Option& option : command.options) {
            page += fmt::format(".TP\n\\fB{}\\fR \\fI{}\\fR\n\\&{}.\n", roff(option.name),
                                roff(option.value), roff(option.help));
        }
        page += fmt::format(".PP\nExample: qufs {}\n.RE\n", roff(command.example));
    }
    return page + kTail;
}

}  // namespace qufs::cli
