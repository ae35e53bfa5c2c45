// The SoapySDR module "polbench_sim", which passes each call on to the model in soapy.py on 127.0.0.1.
// It searches for nothing. Build it on Linux with:
//
//     g++ -shared -fPIC soapy_module.cpp -lSoapySDR -o polbench_sim.so

#include <SoapySDR/Device.hpp>
#include <SoapySDR/Registry.hpp>

#include <arpa/inet.h>
#include <netinet/tcp.h>
#include <sys/socket.h>
#include <unistd.h>

#include <sstream>
#include <stdexcept>

namespace {

using SoapySDR::Kwargs;
using SoapySDR::Stream;
using std::string;

class Connection {
public:
    explicit Connection(int port) : socket_(socket(AF_INET, SOCK_STREAM, 0)) {
        sockaddr_in address{};
        address.sin_family = AF_INET;
        address.sin_port = htons(port);
        address.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
        const int on = 1;
        setsockopt(socket_, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
        waitAtMost(5000000);
        if (connect(socket_, reinterpret_cast<sockaddr *>(&address), sizeof address) != 0) {
            close(socket_);
            throw std::runtime_error("no simulator listens on that port");
        }
    }
    ~Connection() { close(socket_); }

    void waitAtMost(long microseconds) const {
        const timeval wait{microseconds / 1000000, microseconds % 1000000};
        setsockopt(socket_, SOL_SOCKET, SO_RCVTIMEO, &wait, sizeof wait);
    }

    // Sends the words as one line, and returns the line that answers.
    template <typename... Words> string ask(const Words &...words) const {
        std::ostringstream line;
        line.precision(17);
        ((line << words << ' '), ...) << '\n';
        send(socket_, line.str().data(), line.str().size(), MSG_NOSIGNAL);
        string reply;
        for (char letter; read(&letter, 1), letter != '\n';) reply += letter;
        for (const char letter : reply)
            if (letter < ' ' || letter > '~') throw std::runtime_error("a reply is garbled");
        if (reply[0] == '!') throw std::runtime_error(reply.substr(1));
        return reply;
    }

    void read(void *into, size_t size) const {
        for (char *at = static_cast<char *>(into), *end = at + size; at < end;) {
            const ssize_t got = recv(socket_, at, end - at, 0);
            if (got <= 0) throw std::runtime_error("the device does not answer");
            at += got;
        }
    }

private:
    const int socket_;
};

#define CHANNEL const int direction, const size_t channel
#define NUMBER(Name) \
    void set##Name(CHANNEL, const double value) override { wire.ask("set", #Name, direction, channel, value); } \
    double get##Name(CHANNEL) const override { return std::stod(wire.ask("get", #Name, direction, channel)); }
#define MODE(Name) \
    bool has##Name(const int, const size_t) const override { return true; } \
    void set##Name(CHANNEL, const bool on) override { wire.ask("set", #Name, direction, channel, on); } \
    bool get##Name(CHANNEL) const override { return std::stod(wire.ask("get", #Name, direction, channel)); }

class Radio : public SoapySDR::Device {
public:
    explicit Radio(const Kwargs &arguments) : wire(std::stoi(arguments.at("port"))), serial(wire.ask("open")) {}

    string getDriverKey() const override { return "polbench_sim"; }
    string getHardwareKey() const override { return "Simulated radio"; }
    Kwargs getHardwareInfo() const override { return {{"serial", serial}, {"fw_version", "1.0"}}; }
    size_t getNumChannels(const int direction) const override { return std::stoul(wire.ask("channels", direction)); }
    bool hasHardwareTime(const string &) const override { return true; }
    long long getHardwareTime(const string &) const override { return std::stoll(wire.ask("time")); }

    NUMBER(SampleRate)
    NUMBER(Bandwidth)
    NUMBER(Gain)
    MODE(GainMode)
    MODE(DCOffsetMode)

    void setFrequency(CHANNEL, const double value, const Kwargs &) override {
        wire.ask("set", "Frequency", direction, channel, value);
    }
    double getFrequency(CHANNEL) const override { return std::stod(wire.ask("get", "Frequency", direction, channel)); }
    void setAntenna(CHANNEL, const string &name) override { wire.ask("set", "Antenna", direction, channel, name); }
    string getAntenna(CHANNEL) const override { return wire.ask("get", "Antenna", direction, channel); }
    SoapySDR::Range getGainRange(const int direction, const size_t) const override {
        double least = 0, most = 0;
        std::istringstream(wire.ask("gains", direction)) >> least >> most;
        return {least, most};
    }

    Stream *setupStream(const int direction, const string &format, const std::vector<size_t> &channels,
                        const Kwargs &arguments) override {
        wire.ask("setup", direction, format, channels.at(0), channels.at(1), SoapySDR::KwargsToString(arguments));
        return reinterpret_cast<Stream *>(this);
    }
    size_t getStreamMTU(Stream *) const override { return 65536; }
    int activateStream(Stream *, const int flags, const long long timeNs, const size_t) override {
        return std::stoi(wire.ask("activate", flags, timeNs));
    }
    int deactivateStream(Stream *, const int, const long long) override { return std::stoi(wire.ask("deactivate")); }
    int readStream(Stream *, void *const *buffers, const size_t count, int &flags, long long &timeNs,
                   const long timeoutUs) override {
        int got = SOAPY_SDR_STREAM_ERROR;
        wire.waitAtMost(timeoutUs);
        std::istringstream(wire.ask("read", count)) >> got >> timeNs;
        if (got > static_cast<int>(count)) return SOAPY_SDR_CORRUPTION;
        flags = got > 0 ? SOAPY_SDR_HAS_TIME : 0;
        for (int channel = 0; got > 0 && channel < 2; channel++) wire.read(buffers[channel], 8 * got);
        return got;
    }

private:
    const Connection wire;
    const string serial;
};

SoapySDR::KwargsList find(const Kwargs &arguments) {
    return arguments.count("port") ? SoapySDR::KwargsList{arguments} : SoapySDR::KwargsList{};
}

SoapySDR::Device *make(const Kwargs &arguments) { return new Radio(arguments); }

const SoapySDR::Registry registered("polbench_sim", find, make, SOAPY_SDR_ABI_VERSION);

}  // namespace
