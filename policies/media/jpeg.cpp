// SPDX-License-Identifier: GPL-2.0-only
// Quality is lowered by quantising the coefficients more coarsely. Nothing is decoded to pixels, so
// every colour space and sampling stays as it is.
#include "media/jpeg.hpp"

#include <array>
#include <cstdio>
#include <functional>

// It needs <cstdio> first.
#include <jpeglib.h>

namespace qufs::plugin::jpeg {
namespace {

constexpr std::string_view kStart = "\xff\xd8";
constexpr unsigned char kScanMarker = 0xda;
constexpr std::size_t kSegmentsMax = 4096;

struct Segment {
    std::size_t offset;
    std::size_t size;
    bool is_metadata;
};

// The segments before the first scan, and then one that is empty and marks it. None if it is no
// JPEG.
std::vector<Segment> segments_of(const std::function<std::string(std::size_t, std::size_t)>& read) {
    std::vector<Segment> segments;
    std::size_t offset = read(0, kStart.size()) == kStart ? kStart.size() : 0;
    for (std::size_t step = 0; offset != 0 && step < kSegmentsMax; ++step) {
        const std::string head = read(offset, 4);
        const auto byte = [&](std::size_t index) {
            return static_cast<unsigned char>(head[index]);
        };
        if (head.size() < 4 || byte(0) != 0xff) {
            break;
        }
        if (byte(1) == kScanMarker) {
            segments.push_back({offset, 0, false});
            return segments;
        }
        const bool is_padding = byte(1) == 0xff;
        const std::size_t size = is_padding ? 1 : 2 + byte(2) * std::size_t{256} + byte(3);
        if (!is_padding) {
            const bool is_application = byte(1) >= JPEG_APP0 && byte(1) <= JPEG_APP0 + 15;
            segments.push_back({offset, size, is_application || byte(1) == JPEG_COM});
        }
        offset += size;
    }
    return {};
}

struct Parts {
    std::string metadata;
    std::string picture;
};

Parts split(std::string_view file, const char* otherwise) {
    const std::vector<Segment> segments = segments_of([&](std::size_t offset, std::size_t size) {
        return std::string(file.substr(std::min(offset, file.size()), size));
    });
    if (segments.empty()) {
        throw Withhold(otherwise);
    }
    Parts parts;
    for (const Segment& segment : segments) {
        (segment.is_metadata ? parts.metadata : parts.picture) +=
            file.substr(segment.offset, segment.size);
    }
    parts.picture += file.substr(segments.back().offset);
    return parts;
}

// A warning means that the file is cut short or damaged, and that libjpeg would make up the rest.
class Errors : public jpeg_error_mgr {
  public:
    Errors() : jpeg_error_mgr{} {
        jpeg_std_error(this);
        error_exit = fail;
        emit_message = [](j_common_ptr codec, int level) {
            if (level < 0) {
                fail(codec);
            }
        };
    }

  private:
    [[noreturn]] static void fail(j_common_ptr codec) {
        std::array<char, JMSG_LENGTH_MAX> message{};
        codec->err->format_message(codec, message.data());
        throw Withhold(message.data());
    }
};

template <typename Struct>
struct Codec : Struct {
    explicit Codec(Errors& errors) : Struct{} { this->err = &errors; }
    Codec(const Codec&) = delete;
    Codec& operator=(const Codec&) = delete;
    ~Codec() { jpeg_destroy(common()); }

    j_common_ptr common() { return reinterpret_cast<j_common_ptr>(static_cast<Struct*>(this)); }
};

class Destination : public jpeg_destination_mgr {
  public:
    Destination() : jpeg_destination_mgr{} {
        init_destination = [](j_compress_ptr codec) { of(codec).grow(); };
        empty_output_buffer = [](j_compress_ptr codec) -> boolean {
            of(codec).grow();
            return TRUE;
        };
        term_destination = [](j_compress_ptr codec) {
            of(codec).bytes.resize(of(codec).bytes.size() - codec->dest->free_in_buffer);
        };
    }

    std::string bytes;

  private:
    static Destination& of(j_compress_ptr codec) { return *static_cast<Destination*>(codec->dest); }
    void grow() {
        const std::size_t used = bytes.size();
        bytes.resize(2 * used + 65536);
        next_output_byte = reinterpret_cast<JOCTET*>(&bytes[used]);
        free_in_buffer = bytes.size() - used;
    }
};

// No step is finer than the input's, which would only take more bytes.
void coarsen_tables(jpeg_compress_struct& output, int quality) {
    std::array<std::optional<JQUANT_TBL>, NUM_QUANT_TBLS> own;
    for (std::size_t index = 0; index < own.size(); ++index) {
        if (const JQUANT_TBL* table = output.quant_tbl_ptrs[index]) {
            own.at(index) = *table;
        }
    }
    jpeg_set_quality(&output, quality, TRUE);
    const JQUANT_TBL bright = *output.quant_tbl_ptrs[0];
    const JQUANT_TBL colour = *output.quant_tbl_ptrs[1];
    for (std::size_t index = 0; index < own.size(); ++index) {
        for (int step = 0; own.at(index) && step < DCTSIZE2; ++step) {
            output.quant_tbl_ptrs[index]->quantval[step] = std::max(
                own.at(index)->quantval[step], (index == 0 ? bright : colour).quantval[step]);
        }
    }
}

void requantise(JBLOCK& block, const JQUANT_TBL& from, const JQUANT_TBL& to) {
    for (int step = 0; step < DCTSIZE2; ++step) {
        if (block[step] != 0) {
            const long value = long{block[step]} * from.quantval[step];
            const long divisor = to.quantval[step];
            block[step] =
                static_cast<JCOEF>((value + (value < 0 ? 1 - divisor : divisor - 1) / 2) / divisor);
        }
    }
}

}  // namespace

std::string reduce(std::string_view file, int quality) {
    const Parts original = split(file, "it is not a JPEG, or is cut short");
    Errors errors;
    Codec<jpeg_decompress_struct> input(errors);
    jpeg_create_decompress(&input);
    jpeg_mem_src(&input, reinterpret_cast<const unsigned char*>(file.data()), file.size());
    jpeg_read_header(&input, TRUE);
    jvirt_barray_ptr* planes = jpeg_read_coefficients(&input);

    Codec<jpeg_compress_struct> output(errors);
    jpeg_create_compress(&output);
    Destination destination;
    output.dest = &destination;
    jpeg_copy_critical_parameters(&input, &output);
    output.write_JFIF_header = output.write_Adobe_marker = FALSE;
    output.optimize_coding = TRUE;
    coarsen_tables(output, quality);
    for (int plane = 0; plane < input.num_components; ++plane) {
        const jpeg_component_info& component = input.comp_info[plane];
        if (component.quant_table == nullptr) {
            throw Withhold("one of its colours has no scan");
        }
        for (JDIMENSION row = 0; row < component.height_in_blocks; ++row) {
            JBLOCKROW blocks =
                *input.mem->access_virt_barray(input.common(), planes[plane], row, 1, TRUE);
            for (JBLOCK& block : std::span(blocks, component.width_in_blocks)) {
                requantise(block, *component.quant_table,
                           *output.quant_tbl_ptrs[component.quant_tbl_no]);
            }
        }
    }
    jpeg_write_coefficients(&output, planes);
    jpeg_finish_compress(&output);
    return std::string(kStart) + original.metadata + destination.bytes.substr(kStart.size());
}

std::string carry_metadata(std::string_view edited, std::string_view reduced,
                           std::string_view original) {
    if (edited == reduced) {
        return std::string(original);
    }
    const Parts changed = split(edited, "the result is not a JPEG");
    if (changed.picture != split(reduced, "it is not a JPEG").picture) {
        throw Withhold("its pixels were changed, which cannot be carried to the original");
    }
    return std::string(kStart) + changed.metadata + split(original, "it is not a JPEG").picture;
}

// A reduced file has all the metadata first. A tool may add more after the tables.
bool precedes_pixels(const Call& call, __u64 offset) {
    constexpr std::size_t kTablesBytes = 160;
    std::size_t end = kStart.size() + kTablesBytes;
    if (offset > end) {
        for (const Segment& segment : segments_of([&](std::size_t at, std::size_t size) {
                 return call.read(0, at, static_cast<__u32>(size));
             })) {
            end += segment.is_metadata ? segment.size : 0;
        }
    }
    return offset <= end;
}

}  // namespace qufs::plugin::jpeg
